// The data that javascript.rs writes into rule.js, for `scripts/lint-js`.

/** Three results, and perhaps the position of the first line that may change each. */
type Row = [string, string, string, number[]?];
type Table = Record<string, Row>;

/** An identity or "", an action or glob, three values, and perhaps conditions. */
type LineData = [string, string, string, string, string, ConditionData[]?];

/** A key, and the pieces of each alternative. */
type ConditionData = [string, string[][]];

interface Condition {
    key: string;
    alternatives: string[][];
}

/** The positions of lines, under the first `length` characters of the detail `key`. */
interface DetailIndex {
    key: string;
    length: number;
    positions: Record<string, number[]>;
}

interface Line {
    kind: string;
    name: string;
    pieces: string[];
    results: any[];
    conditions: Condition[] | undefined;
}

declare const TABLE: (() => Table)[];
declare const LINES: (() => LineData[])[];
