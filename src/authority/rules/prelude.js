// The API that polkit(8) gives to rules, which polkitd defines in its init.js, and the entry points
// of interpreter.rs.
//
// `host` holds the native functions, and `cell` is memory in which the parent process finds the
// position of the running rule if this process is stopped. Rules files are named "#0", "#1", ...
// The underscored members are not documented, but rules files can see and change them in polkitd,
// so they can here.
/** @type {(global: Global, host: Host, cell: Uint8Array, hasUid: boolean, hasUnit: boolean, watchEngine: Watch | null) => object} */
(function (global, host, cell, hasUid, hasUnit, watchEngine) {
    var frameAt = Duktape.act;
    var isArray = Array.isArray;
    var createObject = Object.create;
    var running = new Uint32Array(cell.buffer);
    var STOP = {};
    var tracing = false;
    var firstRule = 0;
    var asksOneRule = false;
    /** @type {string[]} */
    var actions = [];
    /** @type {SubjectData[]} */
    var subjects = [];
    /** @type {WatchedRules} */
    var watched = null;
    /** @type {Rule[]} */
    var added = [];
    var defineProperties = Object.defineProperties;

    // Tells the host the file and line that the innermost rules code has reached. A tail call would
    // drop that frame, so what rules call forbids it with "use duk notail".
    function locate() {
        for (var depth = -3, frame; (frame = frameAt(depth)); depth--) {
            var name = frame["function"].fileName;
            if (typeof name === "string" && name[0] === "#") {
                return host.locate(+name.slice(1), frame.lineNumber);
            }
        }
        return host.locate();
    }

    /** @param {unknown} value */
    function requireString(value) {
        if (typeof value !== "string") {
            throw new TypeError("string required, found " + typeof value);
        }
        return value;
    }

    /** @param {string} kind @param {unknown} name */
    function observe(kind, name) {
        if (typeof name === "string") {
            locate();
            host.asked(kind, name);
        }
    }

    /** @this {Action} @param {string} key */
    function lookup(key) {
        "use duk notail";
        if (tracing) observe("detail", key);
        return this["_detail_" + key];
    }

    /** @this {Action} */
    function describeAction() {
        var text = "[Action id='" + this.id + "'";
        for (var key in this) {
            if (key.slice(0, 8) === "_detail_") text += " " + key.slice(8) + "='" + this[key] + "'";
        }
        return text + "]";
    }

    /** @this {Subject} @param {string} name */
    function isInGroup(name) {
        "use duk notail";
        if (tracing) observe("group", name);
        for (var groups = this.groups, n = groups.length; n-- > 0; ) {
            // eslint-disable-next-line eqeqeq -- polkitd compares loosely, so a number finds a group too.
            if (groups[n] == name) return true;
        }
        return false;
    }

    /** @this {Subject} @param {string} name */
    function isInNetGroup(name) {
        "use duk notail";
        if (tracing) observe("netgroup", name);
        return global.polkit._userIsInNetGroup(this.user, name);
    }

    /** @this {Subject} */
    function describeSubject() {
        var text = "[Subject";
        for (var key in this) {
            var quote = typeof this[key] === "string" ? "'" : "";
            if (typeof this[key] !== "function") text += " " + key + "=" + quote + this[key] + quote;
        }
        return text + "]";
    }

    /** @this {Action} */
    global.Action = function Action() {
        this.lookup = lookup;
        this.toString = describeAction;
    };

    /** @this {Subject} */
    global.Subject = function Subject() {
        this.isInGroup = isInGroup;
        this.isInNetGroup = isInNetGroup;
        this.toString = describeSubject;
    };

    // Runs a rule that has been stopped before, telling the host what it reads.
    /** @param {Rule} rule @param {Action} action @param {Subject} subject */
    function watch(rule, action, subject) {
        /** @type {ProxyHandler<any>} */
        var handler = {
            get: function (target, key) {
                if (typeof target[key] !== "function") host.reads(String(key));
                return target[key];
            }
        };
        if (!host.enterWatched()) throw STOP;
        try {
            return rule(new Proxy(action, handler), new Proxy(subject, handler));
        } finally {
            host.leaveWatched();
        }
    }

    /** @param {Rule[]} rules @param {boolean[] | null} isWatched @param {Action} action @param {Subject} subject */
    function firstAnswer(rules, isWatched, action, subject) {
        for (var cursor = running, n = firstRule; n < rules.length; n++) {
            var rule = rules[n];
            cursor[0] = n + 1;
            var answer = isWatched && isWatched[n] ? watch(rule, action, subject) : rule(action, subject);
            if (answer) return answer;
            if (asksOneRule) break;
        }
        return null;
    }

    /** @param {RuleList} list @returns {(this: Polkit, rule: Rule) => void} */
    function adder(list) {
        return function (rule) {
            this[list].push(rule);
            locate();
            added.push(rule);
            if (!host.added()) throw STOP;
        };
    }

    /** @type {Polkit} */
    var polkit = (global.polkit = {
        log: function (message) {
            "use duk notail";
            requireString(message);
            locate();
            host.log(message);
        },
        spawn: function (argv) {
            "use duk notail";
            if (!isArray(argv)) throw new Error("polkit.spawn needs an array");
            // Without a prototype, no getter of a rules file can throw while Rust reads the words.
            for (var words = createObject(null), n = 0; n < argv.length; n++) words[n] = String(argv[n]);
            words.length = n;
            locate();
            var reply = host.spawn(words);
            if (typeof reply !== "string") throw new Error(reply[0]);
            return reply;
        },
        _userIsInNetGroup: function (user, name) {
            return host.inNetgroup(requireString(user), requireString(name));
        },
        _adminRuleFuncs: [],
        addAdminRule: adder("_adminRuleFuncs"),
        _runAdminRules: function (action, subject) {
            var identities = firstAnswer(this._adminRuleFuncs, watched && watched[1], action, subject);
            return identities ? identities.join(",") : null;
        },
        _ruleFuncs: [],
        addRule: adder("_ruleFuncs"),
        _runRules: function (action, subject) {
            return firstAnswer(this._ruleFuncs, watched && watched[0], action, subject);
        },
        _deleteRules: function () {
            this._adminRuleFuncs = [];
            this._ruleFuncs = [];
        },
        Result: {}
    });

    // Reading a result is how a rule shows the line on which it answers.
    ["no", "yes", "auth_self", "auth_self_keep", "auth_admin", "auth_admin_keep"].forEach(function (word) {
        Object.defineProperty(polkit.Result, word.toUpperCase(), {
            enumerable: true,
            configurable: true,
            get: function () {
                if (tracing) {
                    locate();
                    host.named(word);
                }
                return word;
            },
            set: function (value) {
                word = value;
            }
        });
    });
    polkit.Result.NOT_HANDLED = null;

    Duktape.errThrow = function (error) {
        locate();
        host.thrown();
        return error;
    };

    if (watchEngine) {
        watchEngine(global, function (reason) {
            locate();
            host.unportable(reason);
        });
    }

    // Where the unit could not be looked up, null would let a subject past a rule that refuses its unit.
    var unknownUnit = {
        get: function () {
            throw new Error("the subject's unit is not known");
        }
    };

    /** @param {SubjectData} data */
    function newSubject(data) {
        var subject = new global.Subject();
        if (hasUid) subject.uid = data.uid;
        subject.pid = data.pid;
        subject.user = data.user;
        subject.groups = data.groups.slice();
        subject.seat = data.seat;
        subject.session = data.session;
        if (hasUnit && data.hasUnknownUnit) {
            defineProperties(subject, { system_unit: unknownUnit, no_new_privileges: unknownUnit });
        } else if (hasUnit) {
            subject.system_unit = data.unit;
            if (data.unit !== null) subject.no_new_privileges = data.noNewPrivileges;
        }
        subject.local = data.local;
        subject.active = data.active;
        return subject;
    }

    return {
        // For each rule in force, which call of addRule or addAdminRule made it; -1 for none.
        /** @param {boolean} admin */
        origins: function (admin) {
            var rules = polkit[admin ? "_adminRuleFuncs" : "_ruleFuncs"];
            for (var origins = [], from = 0, n = 0; rules && n < rules.length; n++) {
                var origin = added.indexOf(rules[n], from);
                origins.push(origin < 0 ? added.indexOf(rules[n]) : origin);
                if (origin >= 0) from = origin + 1;
            }
            return origins;
        },

        /** @param {string[]} newActions @param {SubjectData[]} newSubjects @param {WatchedRules} newWatched @param {boolean} trace */
        begin: function (newActions, newSubjects, newWatched, trace) {
            actions = newActions;
            subjects = newSubjects;
            watched = newWatched;
            tracing = trace;
        },

        // As in polkitd's push_action_and_details and push_subject, rules get new objects for every
        // question, so that their changes do not reach the next.
        /** @param {number} actionIndex @param {number} subjectIndex @param {boolean} admin @param {number} from @param {boolean} single */
        ask: function (actionIndex, subjectIndex, admin, from, single) {
            var data = subjects[subjectIndex];
            var action = new global.Action();
            action.id = actions[actionIndex];
            for (var details = data.details, n = 0; n < details.length; n += 2) {
                action["_detail_" + details[n]] = details[n + 1];
            }
            var subject = newSubject(data);
            firstRule = from;
            asksOneRule = single;
            return admin ? global.polkit._runAdminRules(action, subject) : global.polkit._runRules(action, subject);
        }
    };
});
