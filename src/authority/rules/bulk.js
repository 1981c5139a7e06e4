// The part of polkit(8) that the generated rules files use, and the loop of bulk.rs.
/** @type {(global: any) => Function} */
(function (global) {
    /** @type {Function[]} */
    var rules = [];
    global.polkit = {
        addRule: rules.push.bind(rules),
        addAdminRule: function () {},
        log: function () {}
    };

    /** @param {string[]} ids @param {string} user @param {string?} group @param {string?} netgroup @param {string[]} details */
    return function (ids, user, group, netgroup, details) {
        /** @param {string} key */
        function lookup(key) {
            for (var at = 0; at < details.length; at += 2) if (details[at] === key) return details[at + 1];
            return undefined;
        }
        /** @param {boolean} local @param {boolean} active */
        function subject(local, active) {
            return {
                local: local,
                active: active,
                user: user,
                isInGroup: function (/** @type {string} */ name) { return name === group; },
                isInNetGroup: function (/** @type {string} */ name) { return name === netgroup; }
            };
        }
        /** @param {{id: string, _defaultPrivsId?: string}} action @param {object} subject */
        function firstAnswer(action, subject) {
            var id = action.id, answer = null;
            for (var at = 0; !answer && at < rules.length; at++) answer = rules[at](action, subject);
            if (!answer && action.id !== id) throw new Error("the rules leave " + id + " changed");
            // polkitd has a new object for each check.
            action.id = id;
            action._defaultPrivsId = undefined;
            return answer;
        }
        var rule = rules.length === 1 ? rules[0] : firstAnswer, action = { id: "", lookup: lookup }, answers = [], count = 0;
        var remote = subject(false, true), inactive = subject(true, false), active = subject(true, true);
        for (var n = 0, end = ids.length; n < end; n++) {
            action.id = ids[n];
            answers[count++] = rule(action, remote);
            answers[count++] = rule(action, inactive);
            answers[count++] = rule(action, active);
        }
        return answers;
    };
});
