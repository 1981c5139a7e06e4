// The data that javascript.rs writes into rule.js, for `scripts/lint-js`.

/** Three results, and perhaps the position of the first line that may change each. */
type Row = [string, string, string, number[]?];
type Table = Record<string, Row>;

/** An identity or "", an action or glob, and three values. */
type LineData = string[];

interface Line {
    kind: string;
    name: string;
    pieces: string[];
    results: string[];
}

declare const TABLE: (() => Table)[];
declare const LINES: (() => LineData[])[];
