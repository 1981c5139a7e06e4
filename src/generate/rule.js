// For each of the three fields, the last matching line of the profiles wins.
(function (tableParts, lineParts) {
    // Action id: [any, inactive, active], and, if one of the lines can still change the result,
    // for each field the position of the first line that may.
    var table = tableParts[0]();
    // [identity, action or glob, any, inactive, active], in the order of the profiles.
    /** @type {Line[]} */
    var lines = [];
    // The positions of the lines: under their action id, or the dotted prefix of their glob. For a
    // user's line a space and the name follow, so that nobody is tried on the lines of other users.
    /** @type {Record<string, number[]>} */
    var index = Object.create(null);
    /** @type {Record<string, boolean>} */
    var namesUsers = Object.create(null);
    // What every object has, such as `constructor`, is no row.
    /** @type {Table} */
    var blank = {};

    // Duktape keeps a name from the system in whole code points, but a literal in surrogate pairs.
    /** @param {string} pair */
    function asFromSystem(pair) {
        var point = 0x10000 + ((pair.charCodeAt(0) - 0xd800) << 10) + pair.charCodeAt(1) - 0xdc00;
        var whole = String.fromCharCode(point);
        return whole.charCodeAt(0) === point ? whole : pair;
    }

/*[*/    /** @param {string} text */
    function asText(text) {
        return text.replace(/[\ud800-\udbff][\udc00-\udfff]/g, asFromSystem);
    }

    // A line may end with its conditions: each is a key and its alternatives, cut at the stars.
    /** @param {ConditionData} condition */
    function asCondition(condition) {
        return { key: condition[0], alternatives: condition[1].map(function (pieces) { return pieces.map(asText); }) };
    }

    var hasGlobs = false;

/*]*/    /** @param {LineData} line */
    function addLine(line) {
        var kind = line[0].slice(0, line[0].indexOf(":") + 1);
        var name = line[0].slice(kind.length).replace(/[\ud800-\udbff][\udc00-\udfff]/g, asFromSystem);
        var pieces = line[1].split("*");
        var key = pieces.length > 1 ? pieces[0].slice(0, pieces[0].lastIndexOf(".") + 1) : line[1];
        if (kind === "unix-user:") {
            namesUsers[key] = true;
            key += " " + name;
        }
        (index[key] || (index[key] = [])).push(lines.length);
        lines.push({ kind: kind, name: name, pieces: pieces, results: line.slice(2)/*[*/, conditions: line[5] && line[5].map(asCondition)/*]*/ });
/*[*/        if (pieces.length > 1) hasGlobs = true;
/*]*/    }

    tableParts.slice(1).forEach(function (part) {
        var all = table, rows = part();
        for (var ids = Object.keys(rows), n = ids.length; n-- > 0; ) all[ids[n]] = rows[ids[n]];
    });
    lineParts.forEach(function (part) {
        part().forEach(addLine);
    });

/*[*/    // For each key of `index`, its lines with conditions: under the whole value of a detail, or
    // under the text before its first star. So a check is not tried on the lines for other values.
    /** @type {Record<string, DetailIndex[]>} */
    var byDetail = Object.create(null);

    /** @param {string} key */
    function indexByDetail(key) {
        /** @type {Record<string, number>} */
        var uses = Object.create(null);
        /** @type {Record<string, DetailIndex>} */
        var indexes = Object.create(null);
        /** @param {Condition} condition */
        function names(condition) {
            return condition.alternatives.map(function (pieces) { return condition.key + "=" + pieces[0]; });
        }
        /** @param {Condition} condition */
        function sharing(condition) {
            return names(condition).reduce(function (most, name) { return uses[name] > most ? uses[name] : most; }, 0);
        }
        index[key].forEach(function (position) {
            (lines[position].conditions || []).forEach(function (condition) {
                names(condition).forEach(function (name) { uses[name] = (uses[name] || 0) + 1; });
            });
        });
        index[key] = index[key].filter(function (position) {
            var conditions = lines[position].conditions;
            if (!conditions) return true;
            // All conditions must hold, so any will do. That with the rarest values narrows most.
            var rarest = conditions.reduce(function (best, other) { return sharing(other) < sharing(best) ? other : best; });
            rarest.alternatives.forEach(function (pieces) {
                var length = pieces.length > 1 ? pieces[0].length : Infinity, name = rarest.key + " " + length;
                var positions = (indexes[name] || (indexes[name] = { key: rarest.key, length: length, positions: Object.create(null) })).positions;
                var list = positions[pieces[0]] || (positions[pieces[0]] = []);
                if (list[list.length - 1] !== position) list.push(position);
            });
            return false;
        });
        byDetail[key] = Object.keys(indexes).map(function (name) { return indexes[name]; });
    }

    Object.keys(index).forEach(indexByDetail);

    // `positions` and those of the lines in `indexes` that the details may meet, in order.
    /** @param {number[]} positions @param {DetailIndex[]} indexes @param {Action} action */
    function withCandidates(positions, indexes, action) {
        for (var n = 0; n < indexes.length; n++) {
            var value = action.lookup(indexes[n].key);
            var found = typeof value === "string" && indexes[n].positions[value.slice(0, indexes[n].length)];
            if (found) positions = positions.length > 0 ? positions.concat(found).sort(ascending) : found;
        }
        return positions;
    }

    /** @param {number} a @param {number} b */
    function ascending(a, b) {
        return a - b;
    }

/*]*/    // Takes each piece between two stars at its first place, so it never has to go back.
    /** @param {string[]} pieces @param {string} id */
    function matches(pieces, id) {
        var last = pieces.length - 1;
        if (last === 0) return id === pieces[0];
        var at = pieces[0].length;
        var end = id.length - pieces[last].length;
        if (end < at || id.slice(0, at) !== pieces[0] || id.slice(end) !== pieces[last]) return false;
        for (var n = 1; n < last && at <= end; n++) {
            var found = id.indexOf(pieces[n], at);
            at = found < 0 ? end + 1 : found + pieces[n].length;
        }
        return at <= end;
    }

    /** @param {Line} line @param {Subject} subject */
    function isFor(line, subject) {
        if (line.kind === "unix-user:") return subject.user === line.name;
        if (line.kind === "unix-group:") return subject.isInGroup(line.name);
        if (line.kind === "unix-netgroup:") return subject.isInNetGroup(line.name);
        return true;
    }

/*[*/    // Whether every condition holds. A detail that is absent matches nothing.
    /** @param {Condition[]} conditions @param {Action} action */
    function admits(conditions, action) {
        for (var n = 0; n < conditions.length; n++) {
            var value = action.lookup(conditions[n].key);
            if (typeof value !== "string") return false;
            var alternatives = conditions[n].alternatives, at = 0;
            while (at < alternatives.length && !matches(alternatives[at], value)) at++;
            if (at === alternatives.length) return false;
        }
        return true;
    }

/*]*/    // The result of the last line from `first` on that applies, or else `result`.
    /** @param {string} id @param {Subject} subject @param {number} field @param {number} first @param {string} result @param {Action} action */
    function scan(id, subject, field, first, result/*[*/, action/*]*/) {
        for (var end = /*[*/!hasGlobs ? id.length : /*]*/0; ; end = id.indexOf(".", end) + 1 || id.length) {
            var key = id.slice(0, end);
            for (var own = namesUsers[key] ? 1 : 0; own >= 0; own--) {
                var positions = index[own ? key + " " + subject.user : key];
/*[*/                if (positions) positions = withCandidates(positions, byDetail[own ? key + " " + subject.user : key], action);
/*]*/                for (var n = positions ? positions.length - 1 : -1; n >= 0 && positions[n] >= first; n--) {
                    var line = lines[positions[n]];
                    if (line.results[field] !== "inherit" && matches(line.pieces, id)/*[*/ && (!line.conditions || admits(line.conditions, action))/*]*/ && isFor(line, subject)) {
                        result = line.results[field];
                        first = positions[n] + 1;
                    }
                }
            }
            if (end === id.length) return result;
        }
    }

    polkit.addRule(function (action, subject) {
        var id = action.id;
        var field = !subject.local ? 0 : subject.active ? 2 : 1;
        var result = "upstream";
        /** @type {any[]} */
        var row = table[id];
        if (row !== blank[id]) {
            result = row.length > 3 ? scan(id, subject, field, row[3][field], row[field]/*[*/, action/*]*/) : row[field];
        } else if (lines.length > 0/*[*/ && (hasGlobs || index[id] || namesUsers[id])/*]*/) {
            result = scan(id, subject, field, 0, result/*[*/, action/*]*/);
        }
        return result === "upstream" ? null : result;
    });
})(TABLE, LINES);
