//! Rules for the machine, the shell, git and the model's API.
//!
//! A hard rule stops a task, so it matches the shape in which a tool reports the fault, never
//! the bare words in the middle of a line.

use super::{
    EXIT_STATUS,
    Kind::{Blocker, Diagnostic, Outage, Raised, Vague},
    LocatedBy::{Arrow, InLine},
    Rule, rule,
};

const MARKERS: &str = "Remove the conflict markers and keep the right side of each.";
const UNREACHABLE: &str = "A server could not be reached; the code may be fine.";

pub const PORT_IN_USE: &str = r"\bEADDRINUSE\b|\bAddrInUse\b|(?i:address (?:already )?in use\b|\bport (?:\d+ )?(?:is|was) already (?:in use|allocated))|:\d+\S* is already used\b";

#[rustfmt::skip]
pub const RULES: &[Rule] = &[
    rule("agent.no_credit", Blocker, InLine, "Add credit to the model account.", &[
        r#"(?i)(?:^|"(?:result|message)": ?"|Error: )(?<what>(?:your )?credit balance is too low[^"]*|you exceeded your current quota[^"]*|insufficient[_ ](?:credits?|balance|quota)[^"]*)"#,
        r#"(?<what>API Error: 402\b[^"]*)|"(?:type|code)": ?"(?:billing_error|insufficient_quota)""#,
    ]),
    rule("agent.bad_key", Blocker, InLine, "Give the bot a valid model key.", &[
        r#"(?i)(?:^|"(?:result|message)": ?"|Error: )(?<what>(?:invalid (?:api[ -]key|x-api-key|bearer token)|incorrect api key|api key not valid|not logged in|oauth token (?:has )?(?:expired|revoked))[^"]*)"#,
        r#"(?:^|")(?<what>(?:Failed to authenticate\. )?\[?API Error: [^"]*\b40[13]\b[^"]*|(?:ERROR: )?unexpected status 401[^"]*)"#,
        r#"(?<what>"(?:api_error_status|statusCode)":401|["']type["']: ?["']authentication_error["'])"#,
    ]),
    rule("agent.rate_limit", Outage, InLine, "Wait, then try again.", &[
        r#"(?:^|")(?<what>\[?API Error: [^"]*(?:\b429\b|(?i:rate limit))[^"]*|(?:Claude (?:AI )?usage limit reached|You've hit your (?:\w+ )?limit|Rate limit (?:reached|exceeded))[^"]*)"#,
        r#"(?<what>"(?:api_error_status|statusCode)":429|\brate_limit_error\b|(?:unexpected|last) status:? 429.*)"#,
    ]),
    rule("agent.overloaded", Outage, InLine, "Wait, then try again.", &[
        r#"(?:^|")(?<what>\[?API Error: [^"]*(?:\b5\d\d\b|Overloaded)[^"]*)"#,
        r#"(?<what>"(?:api_error_status|statusCode)":5\d\d|\boverloaded_error\b)"#,
    ]),
    rule("agent.budget", Blocker, InLine, "Raise the budget to go on.", &[r#"(?:^|"|Error: )(?<what>(?:Reached maximum|Exceeded USD) budget[^"]*)"#]),
    rule("agent.max_turns", Outage, InLine, "Go on from where the work stopped.", &[r#"(?:^|"|Error: )(?<what>Reached max(?:imum number of)? turns[^"]*)"#]),
    rule("agent.session_lost", Outage, InLine, "Start a new conversation.", &[r#"(?:^|")(?<what>No conversation found with session ID)"#]),
    rule("agent.prompt_too_long", Outage, InLine, "Start a new conversation with less in it.", &[r#"(?:^|")(?<what>[Pp]rompt is too long[^"]*)"#]),

    rule("system.disk_full", Blocker, InLine, "Free disk space on the bot's machine.", &[
        r#"(?:^|[:\]] |\()(?i:no space left on device|disk quota exceeded)(?:$|[.)]+$|: | \(os error|, \w+| : ')"#,
        r"^npm (?:ERR!|error) code ENOSPC|There is not enough space on the disk\.",
    ]),
    rule("git.auth", Blocker, InLine, "Give the bot access to that repository.", &[
        r"^\s*(?:npm (?:ERR!|error) )?fatal: (?:Authentication failed|could not read (?:Username|Password)|unable to access .*error: 40[13]$)",
        r"^\s*(?:npm (?:ERR!|error) )?(?:\S+: )?(?:Permission denied \(publickey|Host key verification failed)",
    ]),
    rule("shell.permission_denied", Blocker, InLine, "Check the file's mode, and what the sandbox may read and write.", &[
        r"(?:^\s*|: |\()(?i:permission denied|read-only file system|operation not permitted)(?:\)|\.| \(os error \d+\).*)?$",
        r"\[Errno (?:1|13|30)\] \w|\b(?:EACCES|EPERM|EROFS): [a-z -]+, \w+|^npm (?:ERR!|error) code (?:EACCES|EPERM|EROFS)|^zsh:(?:\d+:)? permission denied: ",
        r"java\.nio\.file\.AccessDeniedException: |Access to the path '.+' is denied|^error: insufficient permission for adding|Error: spawn \S+ EACCES|^E: .*\(13: Permission denied\)",
    ]),
    rule("shell.command_not_found", Blocker, InLine, "Correct the command, or name the program's package in `environment.tools`.", &[
        r#"^[^"`]*: command not found$|^(?:zsh|bash):(?:\d+:)? command not found: |^Command '\S+' not found"#,
        r"^\s*(?:npm (?:ERR!|error) )?(?:\S+: (?:line )?\d+|\S*sh): (?:exec: |eval: )?\S+: not found$",
        r"^(?:g?make(?:\[\d+\])?: [^\s.:]+|(?:\S*env|xargs): \S+|timeout: failed to run command \S+|\S*sh: (?:line \d+: )?(?:\./[\w/-]+|\S*/bin/\S+|\S+\.sh)): (?:No such file or directory|Command not found)$",
        r"is not recognized as (?:an internal or external command|(?:the|a) name of a cmdlet)|: bad interpreter: |: cannot execute: required file not found$",
        r"executable file not found in \$PATH|Error: spawn(?:Sync)? \S+ ENOENT$|^error: (?:no such (?:sub)?command: |linker `.+` not found|Failed to spawn: |'.+' is not installed for the toolchain)",
        r"^git: '.+' is not a git command|^ERROR: JAVA_HOME is (?:not set|set to an invalid)|^\s*error: command '\S+' failed: No such file|^\S*python[\d.]*: No module named (?:pytest|pip|venv)$|A compatible \.NET SDK was not found",
    ]),
    rule("git.merge_conflict", Blocker, InLine, "A person has to resolve the conflict.", &[
        r"^CONFLICT \([\w/ ]+\): |^Automatic merge failed|^error: could not apply [0-9a-f]+",
        r"^(?:error|fatal): (?:.* because you have unmerged files|you need to resolve your current index|Exiting because of an unresolved conflict)",
    ]),
    rule("git.not_a_repository", Blocker, InLine, "The command needs a git repository that it may use.", &[r"^fatal: (?:not a git repository|detected dubious ownership)"]),
    rule("git.push_rejected", Outage, InLine, "Fetch the branch and put the change on top of it.", &[r"^ ! \[(?:remote )?rejected\] "]),
    rule("git.locked", Outage, InLine, "Another git process is running, or left its lock behind.", &[r"^(?:fatal|error): .*Unable to create '.+\.lock': File exists"]),
    rule("system.port_in_use", Outage, InLine, "Another program has that port. Let the system choose a free one, and stop each server that a test starts.", &[PORT_IN_USE]),
    // A registry, a remote or a proxy is not the repository's to start, even on the loopback.
    rule("system.network", Outage, InLine, UNREACHABLE, &[
        r"(?:proxyconnect|ProxyError|^go: |/@v/|/simple/|ERR_PNPM_|YN0001|^error (?:Error: |An unexpected)|^npm (?:ERR!|error) |Could not transfer artifact|NU1301).*(?:(?i:connection refused)|ECONNREFUSED)",
        r"(?:fatal: unable to access |\[7\] Could).*Failed to connect to |Failed to connect to \S+ port \d+ via ",
    ]),
    rule("system.loopback_refused", Outage, InLine, "Nothing listens there. Start that server first, and wait until it is ready.", &[
        r"(?:Failed to connect to|ECONNREFUSED) (?:localhost|127\.[\d.]+|0\.0\.0\.0|\[?::1\]?)[ :]",
        r"(?:\b(?:localhost|127\.\d+\.\d+\.\d+|0\.0\.0\.0)\b|\[::1?\]|dial tcp :\d).*(?i:connection refused)",
    ]),
    rule("system.network", Outage, InLine, UNREACHABLE, &[
        r"Could not resolve host|Temporary failure in name resolution|getaddrinfo (?:ENOTFOUND|EAI_AGAIN)|dial tcp.*(?:no such host|i/o timeout|connection refused)",
        r"^npm (?:ERR!|error) code (?:ECONN\w+|ETIMEDOUT|ENOTFOUND|EAI_AGAIN|E429|E50\d)|Failed to connect to \S+ port \d+|Could not transfer artifact|error NU1301",
    ]),
    rule("system.out_of_memory", Outage, InLine, "Look for unbounded growth, or do less at once.", &[
        r"JavaScript heap out of memory|^MemoryError\b|java\.lang\.OutOfMemoryError|^memory allocation of \d+ bytes failed|^fatal error: (?:runtime: )?out of memory|^Killed$|: line \d+: +\d+ Killed\b",
    ]),

    rule("git.conflict_markers", Diagnostic, InLine, MARKERS, &[
        r"^(?<file>[^\s:(]+)[:(](?<line>\d+).*?(?<what>(?:leftover|Merge|version control) conflict marker.*)",
    ]),
    rule("git.conflict_markers", Diagnostic, Arrow, MARKERS, &["^error: encountered diff marker"]),
    rule("git.patch", Diagnostic, InLine, "Make the patch again from the current files.", &[r"^error: (?<what>patch failed): (?<file>.+):(?<line>\d+)$"]),
    rule("shell.syntax", Diagnostic, InLine, "Fix the script's syntax.", &[
        r"^(?<file>\S+): (?:-c: )?(?:line )?(?<line>\d+): (?<what>(?:[Ss]yntax error|unexpected EOF|Bad substitution|\S+: (?:unbound variable|parameter not set)).*)",
    ]),
    rule("make.makefile", Diagnostic, InLine, "Fix the Makefile, or add the file that it needs.", &[
        r"^(?<file>\S+):(?<line>\d+): \*\*\* (?<what>.+)\.  Stop\.$",
        r"^g?make(?:\[\d+\])?: \*\*\* (?<what>No (?:rule to make target|targets).+?)\.(?:  Stop\.)?$",
    ]),
    rule("system.crash", Raised, InLine, "Look for invalid memory access or endless recursion.", &[
        r"(?:^|\d |: )Segmentation fault|\(signal: \d+, SIG(?:SEGV|ABRT|BUS|ILL)|^Aborted(?: \(core dumped\))?$|ERROR: AddressSanitizer",
    ]),
];

#[rustfmt::skip]
pub const LAST_RESORTS: &[Rule] = &[
    rule(EXIT_STATUS, Vague, InLine, "The cause is in the output before that line.", &[
        r"^g?make(?:\[\d+\])?: \*\*\* .*Error \d+|^npm (?:ERR!|error) (?:code|errno|syscall|path|command|workspace|location|Lifecycle script|A complete log)\b|Command failed with exit code \d+|^exit status \d+$|^FAIL\s+\S+\s+[\d.]+s$",
    ]),
    rule("shell.error", Vague, InLine, "Read the log around that line.", &[
        r"^(?:\[ERROR\] |(?i:error|fatal)(?: \w+)?: |npm (?:ERR!|error) )\S|^[\w./-]+: .*: No such file or directory$|^Execution failed for task ",
    ]),
];
