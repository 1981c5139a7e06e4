//! Bounds on input, each far above real use. `docs/reference/limits.md` lists them for users.

const MIB: usize = 1024 * 1024;

/// Bytes in a profile, sysconfig, expectation, `.policy` or `.pkla` file.
pub const FILE_SIZE: usize = 16 * MIB;

/// Bytes in a `.rules` file, the generated one included.
pub const RULES_SIZE: usize = 32 * MIB;

/// Bytes in an account database of a `--root` tree.
pub const ACCOUNTS_SIZE: usize = 64 * MIB;

/// Bytes in the name service's record of one user or group, with all of its members.
pub const ACCOUNT_RECORD_SIZE: usize = 256 * MIB;

/// Bytes in one line of a profile.
pub const LINE_LENGTH: usize = 16 * 1024;

/// Conditions in one line of a profile.
pub const CONDITIONS: usize = 32;

/// Entries in all profiles together.
pub const ENTRIES: usize = 200_000;

/// Faults reported for one file, past which it is taken to be no such file at all.
pub const FAULTS_PER_FILE: usize = 100;

/// Links followed in one path, as in Linux.
pub const LINKS: usize = 40;

/// Files in one directory of a push. Each holds a descriptor until all are in place.
pub const PUSHED_FILES: usize = 400;

/// Bytes in one directory of a push, and in all files that a push replaces.
pub const PUSH_SIZE: usize = 128 * MIB;

/// Bytes in the journal, and in the record of one change: the files that a push replaces, and room
/// for the lines that the record shows.
pub const JOURNAL_SIZE: usize = 4 * PUSH_SIZE;

/// Changes that `history` shows and `undo` can take back.
pub const HISTORY: usize = 20;

/// Changed lines that `history` shows for one file of one change.
pub const HISTORY_LINES: usize = 100;

/// Bytes in the name of a pushed file or of its owner.
pub const PUSHED_NAME_LENGTH: usize = 200;

/// Bytes that the rules of a host may allocate.
pub const RULES_MEMORY: usize = 256 * MIB;

/// Bytes of output taken from a helper that a rule spawns.
pub const HELPER_OUTPUT: usize = 16 * MIB;

/// Bytes in a call to polkit-authorityd from anybody but root.
pub const BUS_CALL_SIZE: usize = 64 * 1024;

/// Checks of one user that polkit-authorityd has not answered yet.
pub const PENDING_CHECKS: usize = 1024;

/// Password prompts of one user that an agent has not closed yet.
pub const PENDING_PROMPTS: usize = 32;

/// Authentication agents of one user other than root.
pub const AGENTS: usize = 256;

/// Bytes of checks that `watch` has seen and not yet shown.
pub const WATCH_BACKLOG: usize = 8 * MIB;

/// Different refusals that `watch --suggest` advises on. Each costs a load of the rules.
pub const SUGGESTIONS: usize = 200;

/// Bytes in a recording of `watch`.
pub const RECORDING_SIZE: usize = 1024 * MIB;

/// Lines that the requests of one user add to the log in a minute.
pub const LOG_LINES: usize = 2000;

/// Words and punctuation marks in one expectation.
pub const EXPECTATION_TOKENS: usize = 400_000;

/// Expectations of one run whose failures and remarks are explained. The rest are only named.
pub const EXPLAINED_EXPECTATIONS: usize = 1000;

/// Bytes of rules files, besides the generated ones, that the analysis interprets. It takes some
/// hundred times as much memory.
pub const ANALYSED_RULES: usize = MIB;

/// Nodes in the decision diagrams of one analysis.
pub const ANALYSIS_NODES: usize = 1_000_000;

/// Steps of the analysis's interpreter in one run of a rule, besides eight for each byte of its file.
pub const ANALYSIS_STEPS: usize = 200_000;
