//! The names that Duktape and polkitd give to rules. A test holds them to the real engine.
//!
//! The list has to be complete, since a name that it lacks is taken to be undefined.

use super::heap::{Class, Heap};
use super::value::{ObjectId, Value};
use crate::model::Authorization;

/// A built-in object, with its prototype and its members by kind.
pub struct BuiltIn {
    pub name: &'static str,
    prototype: &'static str,
    functions: &'static str,
    /// Those that the interpreter has no value for, or one from [`member`].
    others: &'static str,
}

const fn built_in(
    name: &'static str,
    prototype: &'static str,
    functions: &'static str,
    others: &'static str,
) -> BuiltIn {
    BuiltIn {
        name,
        prototype,
        functions,
        others,
    }
}

const OBJECT: &str = "Object.prototype";
const FUNCTION: &str = "Function.prototype";
const OF_CONSTRUCTOR: &str = "name length prototype";

/// Each after its prototype.
pub const BUILT_INS: [BuiltIn; 20] = [
    built_in(
        OBJECT,
        "",
        "toString toLocaleString valueOf hasOwnProperty isPrototypeOf propertyIsEnumerable \
         __defineGetter__ __defineSetter__ __lookupGetter__ __lookupSetter__",
        "constructor __proto__",
    ),
    built_in(
        FUNCTION,
        OBJECT,
        "toString apply call bind",
        "name length constructor",
    ),
    built_in(
        "Array.prototype",
        OBJECT,
        "toString toLocaleString concat join pop push reverse shift slice sort splice unshift \
         indexOf lastIndexOf every some forEach map filter reduce reduceRight",
        "length constructor",
    ),
    built_in(
        "String.prototype",
        OBJECT,
        "toString valueOf charAt charCodeAt codePointAt concat indexOf lastIndexOf localeCompare \
         match replace search slice split substring toLowerCase toLocaleLowerCase toUpperCase \
         toLocaleUpperCase trim repeat startsWith endsWith includes substr",
        "length constructor",
    ),
    built_in(
        "Number.prototype",
        OBJECT,
        "toString toLocaleString valueOf toFixed toExponential toPrecision",
        "constructor",
    ),
    built_in(
        "Boolean.prototype",
        OBJECT,
        "toString valueOf",
        "constructor",
    ),
    built_in(
        "RegExp.prototype",
        OBJECT,
        "exec test toString",
        "constructor lastIndex flags source global ignoreCase multiline",
    ),
    built_in(
        "Date.prototype",
        OBJECT,
        "toString toDateString toTimeString toLocaleString toLocaleDateString toLocaleTimeString \
         toUTCString toISOString toJSON valueOf getTime getFullYear getUTCFullYear getMonth \
         getUTCMonth getDate getUTCDate getDay getUTCDay getHours getUTCHours getMinutes \
         getUTCMinutes getSeconds getUTCSeconds getMilliseconds getUTCMilliseconds \
         getTimezoneOffset setTime setMilliseconds setUTCMilliseconds setSeconds setUTCSeconds \
         setMinutes setUTCMinutes setHours setUTCHours setDate setUTCDate setMonth setUTCMonth \
         setFullYear setUTCFullYear getYear setYear toGMTString",
        "constructor",
    ),
    built_in(
        "Object",
        FUNCTION,
        "getPrototypeOf setPrototypeOf getOwnPropertyDescriptor getOwnPropertyNames assign create \
         defineProperty defineProperties seal freeze preventExtensions isSealed isFrozen \
         isExtensible keys getOwnPropertySymbols is",
        OF_CONSTRUCTOR,
    ),
    built_in("Array", FUNCTION, "isArray", OF_CONSTRUCTOR),
    built_in(
        "String",
        FUNCTION,
        "fromCharCode fromCodePoint",
        OF_CONSTRUCTOR,
    ),
    built_in(
        "Number",
        FUNCTION,
        "parseInt parseFloat isFinite isInteger isNaN isSafeInteger",
        "name length prototype MAX_VALUE MIN_VALUE NaN POSITIVE_INFINITY NEGATIVE_INFINITY EPSILON \
         MAX_SAFE_INTEGER MIN_SAFE_INTEGER",
    ),
    built_in("Boolean", FUNCTION, "", OF_CONSTRUCTOR),
    built_in("RegExp", FUNCTION, "", OF_CONSTRUCTOR),
    built_in("Date", FUNCTION, "parse UTC now", OF_CONSTRUCTOR),
    built_in(
        "Math",
        OBJECT,
        "abs acos asin atan atan2 cbrt ceil clz32 cos exp floor hypot imul log log2 log10 max min \
         pow random round sign sin sqrt tan trunc",
        "E LN10 LN2 LOG2E LOG10E PI SQRT1_2 SQRT2",
    ),
    built_in("JSON", OBJECT, "parse stringify", ""),
    built_in(
        "polkit",
        OBJECT,
        "log spawn addRule addAdminRule",
        "Result _userIsInNetGroup _adminRuleFuncs _runAdminRules _ruleFuncs _runRules _deleteRules",
    ),
    built_in(
        "polkit.Result",
        OBJECT,
        "",
        "NO YES AUTH_SELF AUTH_SELF_KEEP AUTH_ADMIN AUTH_ADMIN_KEEP NOT_HANDLED",
    ),
    built_in(
        "global",
        OBJECT,
        "parseInt parseFloat isNaN isFinite decodeURI decodeURIComponent encodeURI \
         encodeURIComponent escape unescape",
        "globalThis NaN Infinity undefined Object Function Array String Boolean Number Date RegExp \
         Error EvalError RangeError ReferenceError SyntaxError TypeError URIError Math JSON CBOR \
         Duktape Proxy Reflect Symbol Buffer ArrayBuffer DataView Int8Array Uint8Array \
         Uint8ClampedArray Int16Array Uint16Array Int32Array Uint32Array Float32Array Float64Array \
         TextEncoder TextDecoder performance eval Action Subject polkit",
    ),
];

/// The built-in functions whose calls the interpreter follows, by owner. A test compares each with
/// Duktape on many arguments. A call of any other is undetermined.
pub const MODELLED: [(&str, &str); 18] = [
    (OBJECT, "toString hasOwnProperty"),
    (FUNCTION, "apply call"),
    (
        "Array.prototype",
        "toString concat join pop push reverse shift slice sort unshift indexOf lastIndexOf every \
         some forEach map filter reduce",
    ),
    (
        "String.prototype",
        "toString valueOf charAt charCodeAt concat indexOf lastIndexOf localeCompare match replace \
         search slice split substring toLowerCase toLocaleLowerCase toUpperCase toLocaleUpperCase \
         trim startsWith endsWith includes substr",
    ),
    ("Number.prototype", "toString"),
    ("Boolean.prototype", "toString"),
    ("RegExp.prototype", "exec test"),
    (
        "Date.prototype",
        "toString toDateString toTimeString toLocaleString toLocaleDateString toLocaleTimeString \
         toUTCString toISOString valueOf getTime getFullYear getUTCFullYear getMonth getUTCMonth \
         getDate getUTCDate getDay getUTCDay getHours getUTCHours getMinutes getUTCMinutes \
         getSeconds getUTCSeconds getMilliseconds getTimezoneOffset",
    ),
    ("Object", "keys freeze create"),
    ("Array", "isArray"),
    ("Date", "now"),
    ("Math", "abs ceil floor max min random round"),
    ("JSON", "parse stringify"),
    ("Error", "Error TypeError RangeError"),
    ("polkit", "log spawn addRule addAdminRule"),
    ("action", "lookup toString"),
    ("subject", "isInGroup isInNetGroup toString"),
    (
        "global",
        "parseInt parseFloat isNaN Object Array String Boolean Number Date RegExp",
    ),
];

pub fn is_modelled(owner: &str, name: &str) -> bool {
    let lists = MODELLED.iter().filter(|(it, _)| *it == owner);
    (lists.flat_map(|(_, names)| names.split_ascii_whitespace())).any(|it| it == name)
}

pub enum Member {
    Constant(Value),
    /// Another of [`BUILT_INS`].
    Object(&'static str),
    /// One that is not modelled.
    Other,
}

fn find(name: &str) -> Option<&'static BuiltIn> {
    BUILT_INS.iter().find(|it| it.name == name)
}

pub fn names(owner: &str) -> impl Iterator<Item = &'static str> + use<> {
    let lists = find(owner)
        .into_iter()
        .flat_map(|it| [it.functions, it.others]);
    lists.flat_map(str::split_ascii_whitespace)
}

pub fn member(owner: &str, name: &str) -> Option<Member> {
    let owner = find(owner)?;
    let among = |list: &'static str| list.split_ascii_whitespace().find(|it| *it == name);
    if let Some(name) = among(owner.functions) {
        return Some(Member::Constant(Value::Native(owner.name, name)));
    }
    let object = |name: &str| find(name).map_or(Member::Other, |it| Member::Object(it.name));
    Some(match (owner.name, among(owner.others)?) {
        ("global", "undefined") => Member::Constant(Value::Undefined),
        ("global", "NaN") => Member::Constant(Value::number(f64::NAN)),
        ("global", "Infinity") => Member::Constant(Value::number(f64::INFINITY)),
        ("global", name @ ("Error" | "TypeError" | "RangeError")) => {
            Member::Constant(Value::Native("Error", name))
        }
        ("global", name) => object(name),
        ("polkit.Result", name) => Member::Constant(
            Authorization::from_word(&name.to_ascii_lowercase())
                .map_or(Value::Null, |it| Value::string(it.as_str())),
        ),
        ("Object", "length") => Member::Constant(Value::index(1)),
        ("Object", "name") => Member::Constant(Value::string("Object")),
        (OBJECT, "__proto__") => Member::Constant(Value::Null),
        (owner, "constructor") => object(owner.trim_end_matches(".prototype")),
        (owner, name) => object(&format!("{owner}.{name}")),
    })
}

/// The `length` of what a rule finds when it looks up a name such as `toString` in its own table.
pub fn arity(owner: &str, name: &str) -> Option<usize> {
    (owner == OBJECT).then_some(match name {
        "toString" | "toLocaleString" | "valueOf" => 0,
        "__defineGetter__" | "__defineSetter__" => 2,
        _ => 1,
    })
}

/// The built-in objects of one heap.
pub struct Realm {
    objects: Vec<ObjectId>,
    pub global: ObjectId,
    pub object_prototype: ObjectId,
    pub function_prototype: ObjectId,
    pub array_prototype: ObjectId,
}

impl Realm {
    pub fn new(heap: &mut Heap) -> Self {
        let mut objects = Vec::new();
        let id = |objects: &[ObjectId], name| {
            Some(
                *BUILT_INS
                    .iter()
                    .zip(objects)
                    .find(|(it, _)| it.name == name)?
                    .1,
            )
        };
        for built_in in &BUILT_INS {
            objects.push(heap.allocate(
                Class::BuiltIn(built_in.name),
                id(&objects, built_in.prototype),
            ));
        }
        let [
            global,
            object_prototype,
            function_prototype,
            array_prototype,
        ] = ["global", OBJECT, FUNCTION, "Array.prototype"]
            .map(|name| id(&objects, name).unwrap_or(ObjectId(0)));
        Self {
            objects,
            global,
            object_prototype,
            function_prototype,
            array_prototype,
        }
    }

    pub fn objects(&self) -> &[ObjectId] {
        &self.objects
    }

    pub fn object(&self, name: &str) -> Option<ObjectId> {
        self.objects
            .get(BUILT_INS.iter().position(|it| it.name == name)?)
            .copied()
    }

    /// Where a value that is no object of the heap has its methods.
    pub fn prototype_of(&self, value: &Value) -> Option<ObjectId> {
        self.object(match value {
            Value::Boolean(_) => "Boolean.prototype",
            Value::Groups(_) => "Array.prototype",
            _ if value.is_string() => "String.prototype",
            _ if value.is_number() => "Number.prototype",
            _ => return None,
        })
    }
}
