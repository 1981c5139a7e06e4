//! The built-ins that SpiderMonkey has and Duktape lacks.

/// Those of the standard up to ECMAScript 2023, and SpiderMonkey's own, by the object that has them.
pub const NEWER_BUILT_INS: [(&str, &str); 11] = [
    (
        "global",
        "AggregateError Atomics BigInt BigInt64Array BigUint64Array FinalizationRegistry \
         InternalError Intl Iterator Map Promise Set SharedArrayBuffer WeakMap WeakRef WeakSet \
         WebAssembly uneval",
    ),
    ("Array", "from of"),
    (
        "Array.prototype",
        "at copyWithin entries fill find findIndex findLast findLastIndex flat flatMap includes \
         keys toReversed toSorted toSpliced values with",
    ),
    ("Function.prototype", "arguments caller"),
    (
        "Math",
        "acosh asinh atanh cosh expm1 fround log1p sinh tanh",
    ),
    (
        "Object",
        "entries fromEntries getOwnPropertyDescriptors hasOwn values",
    ),
    (
        "RegExp",
        "$1 $2 $3 $4 $5 $6 $7 $8 $9 $& $' $+ $_ $` input lastMatch lastParen leftContext \
         rightContext",
    ),
    (
        "RegExp.prototype",
        "compile dotAll hasIndices sticky unicode",
    ),
    ("String", "raw"),
    (
        "String.prototype",
        "anchor at big blink bold fixed fontcolor fontsize italics link matchAll normalize padEnd \
         padStart replaceAll small strike sub sup trimEnd trimLeft trimRight trimStart",
    ),
    (
        "Symbol",
        "asyncIterator match matchAll replace search species split unscopables",
    ),
];

/// The members that only SpiderMonkey gives to the object `owner`.
pub fn newer_members(owner: &str) -> impl Iterator<Item = &'static str> + use<> {
    let row = NEWER_BUILT_INS.into_iter().find(|(name, _)| *name == owner);
    row.into_iter().flat_map(|(_, members)| members.split(' '))
}
