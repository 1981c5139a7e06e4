// Notices where a rule that runs in Duktape may take another course in SpiderMonkey, and calls
// `report` with the reason. prelude.js runs the inner function before any rules file, for such
// hosts only. `newerBuiltIns` is the table in built_ins.rs.
/** @type {(newerBuiltIns: [string, string][]) => Watch} */
(function (newerBuiltIns) {
    var define = Object.defineProperty;
    // The errors that an engine raises by itself. Which code gets one depends on the engine.
    var ENGINE_ERRORS = [RangeError, ReferenceError, SyntaxError, TypeError];

    return function (global, report) {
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

        newerBuiltIns.forEach(function (row) {
            var isGlobal = row[0] === "global";
            /** @type {any} */
            var owner = global;
            row[0].split(".").forEach(function (step) {
                if (!isGlobal) owner = owner[step];
            });
            row[1].split(" ").forEach(function (key) {
                if (!(key in owner)) watchMember(owner, key, isGlobal ? key : row[0] + "." + key);
            });
        });

        var onThrow = Duktape.errThrow;
        Duktape.errThrow = function (error) {
            for (var n = 0; n < ENGINE_ERRORS.length; n++) {
                if (error instanceof ENGINE_ERRORS[n]) report("in Duktape it raises " + error);
            }
            return onThrow ? onThrow(error) : error;
        };
    };
});
