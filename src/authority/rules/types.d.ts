// What rules and prelude.js see of Duktape and of natives.rs, for `scripts/lint-js`.

interface Action {
    id: string;
    lookup(key: string): string | undefined;
    [member: string]: any;
}

interface Subject {
    user: string;
    groups: string[];
    local: boolean;
    active: boolean;
    isInGroup(name: string): boolean;
    isInNetGroup(name: string): boolean;
    [member: string]: any;
}

/** It should return a result or a list of administrators, but may return anything. */
type Rule = (action: Action, subject: Subject) => any;

type RuleList = "_ruleFuncs" | "_adminRuleFuncs";

interface Polkit extends Record<RuleList, Rule[]> {
    Result: Record<string, string | null>;
    log(message: string): void;
    spawn(argv: unknown[]): string;
    addRule(rule: Rule): void;
    addAdminRule(rule: Rule): void;
    _userIsInNetGroup(user: string, name: string): boolean;
    _runRules: Rule;
    _runAdminRules: Rule;
    _deleteRules(): void;
}

declare const polkit: Polkit;

interface Global {
    polkit: Polkit;
    /** Constructors in the manner of ES5, which TypeScript cannot describe. */
    Action: any;
    Subject: any;
}

interface Host {
    locate(script?: number, line?: number): void;
    added(): boolean;
    log(message: string): void;
    asked(kind: string, name: string): void;
    named(result: string): void;
    thrown(): void;
    unportable(reason: string): void;
    /** The helper's output, or the message of an error as element 0. */
    spawn(argv: ArrayLike<string>): string | { 0: string };
    inNetgroup(user: string, netgroup: string): boolean;
    enterWatched(): boolean;
    leaveWatched(): void;
    reads(member: string): void;
}

/** spidermonkey/watch.js */
type Watch = (global: Global, report: (reason: string) => void) => void;

/** A subject as interpreter.rs passes it. */
interface SubjectData {
    uid: number | null;
    pid: number;
    user: string;
    groups: string[];
    seat: string | null;
    session: string | null;
    unit: string | null;
    noNewPrivileges: boolean;
    hasUnknownUnit: boolean;
    local: boolean;
    active: boolean;
    /** Keys and values in turn. */
    details: string[];
}

/** For each list of rules, which of them have had to be stopped. */
type WatchedRules = boolean[][] | null;

declare const Duktape: {
    act(depth: number): { function: { fileName?: unknown }; lineNumber: number } | undefined;
    errThrow?: (error: unknown) => unknown;
};
