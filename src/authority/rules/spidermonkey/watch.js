// Notices where a rule that runs in Duktape may take another course in SpiderMonkey, and calls
// `report` with the reason. prelude.js runs this before any rules file, for such hosts only.
/** @type {Watch} */
(function (global, report) {
    // The standard's built-ins up to ECMAScript 2023, and SpiderMonkey's own, that Duktape lacks.
    /** @type {Record<string, string>} */
    var NEWER = {
        "": "AggregateError Atomics BigInt BigInt64Array BigUint64Array FinalizationRegistry InternalError Intl " +
            "Iterator Map Promise Set SharedArrayBuffer WeakMap WeakRef WeakSet WebAssembly uneval",
        Array: "from of",
        "Array.prototype": "at copyWithin entries fill find findIndex findLast findLastIndex flat flatMap " +
            "includes keys toReversed toSorted toSpliced values with",
        "Function.prototype": "arguments caller",
        Math: "acosh asinh atanh cosh expm1 fround log1p sinh tanh",
        Object: "entries fromEntries getOwnPropertyDescriptors hasOwn values",
        RegExp: "$1 $2 $3 $4 $5 $6 $7 $8 $9 $& $' $+ $_ $` input lastMatch lastParen leftContext rightContext",
        "RegExp.prototype": "compile dotAll hasIndices sticky unicode",
        String: "raw",
        "String.prototype": "anchor at big blink bold fixed fontcolor fontsize italics link matchAll normalize " +
            "padEnd padStart replaceAll small strike sub sup trimEnd trimLeft trimRight trimStart",
        Symbol: "asyncIterator match matchAll replace search species split unscopables"
    };
    var define = Object.defineProperty;

    // Even a test for the member, or a call whose error is caught, has to be noticed.
    /** @param {any} owner @param {string} key @param {string} fullName */
    function watchMember(owner, key, fullName) {
        define(owner, key, {
            configurable: true,
            get: function () {
                report("Duktape has no `" + fullName + "`");
                return undefined;
            },
            // A file that brings its own gets it, in both engines.
            set: function (value) {
                define(this, key, { value: value, writable: true, enumerable: true, configurable: true });
            }
        });
    }

    Object.keys(NEWER).forEach(function (path) {
        /** @type {any} */
        var owner = global;
        path.split(".").forEach(function (step) {
            if (step) owner = owner[step];
        });
        NEWER[path].split(" ").forEach(function (key) {
            if (!(key in owner)) watchMember(owner, key, path ? path + "." + key : key);
        });
    });

    // The errors that an engine raises by itself. Which code gets one depends on the engine.
    var ENGINE_ERRORS = [RangeError, ReferenceError, SyntaxError, TypeError];
    var onThrow = Duktape.errThrow;
    Duktape.errThrow = function (error) {
        for (var n = 0; n < ENGINE_ERRORS.length; n++) {
            if (error instanceof ENGINE_ERRORS[n]) report("in Duktape it raises " + error);
        }
        return onThrow ? onThrow(error) : error;
    };
});
