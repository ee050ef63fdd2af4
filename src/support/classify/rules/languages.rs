//! Rules for each language's compilers, linters, package managers and uncaught errors.

use super::{
    Kind::{Diagnostic, Raised},
    LocatedBy::{Above, Arrow, Below, Heading, InLine, Lint, Stack, Traceback},
    Rule, rule,
};

const IMPORT: &str = "Correct the import, or declare the dependency.";
const SYNTAX: &str = "Fix the syntax there.";
const NAME: &str = "Define or import that name, or correct its spelling.";
const TYPE: &str = "Make the types agree.";
const COMPILE: &str = "Fix what the compiler reports.";
const LINT: &str = "Fix what the linter reports; do not turn the rule off.";
const FORMAT: &str = "Run the project's formatter.";
const DEPENDENCY: &str = "Correct the dependency's name or version.";
const LOCK_FILE: &str = "Update the lock file with the package manager.";
const NO_TESTS: &str = "Put tests where the runner looks for them.";
const THROWN: &str = "Follow the stack trace to the cause.";
const ASSERTION: &str = "Make the code meet the assertion.";

/// Patterns for a diagnostic that starts with its place, in each of the usual notations.
macro_rules! placed {
    ($extension:literal, $before:literal, $what:literal) => {
        concat!(
            r"^\s*(?:\[ERROR\] |vet: |e: (?:file://)?|\d+>)?(?<file>(?:[A-Z]:)?[^\s:][^:]*?\.(?:",
            $extension,
            r"))",
            r"(?::\[?|\()(?<line>\d+)(?:[:,](?<column>\d+))?[\])]?(?::| -)? ",
            $before,
            r"(?<what>",
            $what,
            r".*?)(?: \[[^\]]+proj[^\]]*\])?$",
        )
    };
}

#[rustfmt::skip]
pub const RULES: &[Rule] = &[
    rule("python.import", Raised, Above, IMPORT, &[r"^(?:E +)?(?<what>(?:ModuleNotFound|Import)Error: .+)", r"^\S*python[\d.]*: No module named "]),
    rule("python.syntax", Raised, Above, SYNTAX, &[r"^(?:E +|Sorry: )?(?<what>(?:IndentationError|TabError): .+|SyntaxError: (?:[a-z'(]|Missing parenth|EO[LF]).*)"]),
    rule("python.name", Raised, Above, NAME, &[r"^(?:E +)?(?<what>(?:Name|UnboundLocal)Error: .+)"]),
    rule("python.attribute", Raised, Above, "Check what that object is, and which attributes it has.", &[r"^(?:E +)?(?<what>AttributeError: .+)"]),
    rule("python.type", Raised, Above, "Check the call's arguments and their types.", &[r"^(?:E +)?(?<what>TypeError: (?:\S+\(\) |unsupported operand|can(?:not|'t| only) |'.+' (?:object|not supported)|object of type|unhashable|\w+ indices must|Can't instantiate).*)"]),
    rule("python.fixture", Raised, Above, "Define the fixture, or correct the argument's name.", &[r"^(?:E +)?(?<what>fixture '.+' not found)"]),
    rule("python.assertion", Raised, Above, ASSERTION, &[r"^(?:E +)?(?<what>AssertionError(?:: .*)?)$|^assert "]),
    rule("python.typecheck", Diagnostic, InLine, TYPE, &[placed!("pyi?", "error: ", "")]),
    rule("python.lint", Diagnostic, InLine, LINT, &[placed!("pyi?", "", r"[A-Z]+\d{3,4}:? ")]),
    rule("python.lint", Diagnostic, Arrow, LINT, &[r"^(?:[A-Z]+\d{3,4} |invalid-syntax: |[a-z]+(?:-[a-z]+)+: )"]),
    rule("python.format", Diagnostic, InLine, FORMAT, &[r"^(?<what>[Ww]ould reformat):? (?<file>.+)"]),
    rule("python.format", Diagnostic, Arrow, FORMAT, &["^unformatted: "]),
    rule("python.dependency", Diagnostic, InLine, DEPENDENCY, &[r"^ERROR: (?<what>(?:No matching distribution|Cannot install|Invalid requirement|Could not open requirements).+)", r"^\s*(?:×|error:) No solution found when resolving|version solving failed\.$"]),
    rule("python.lock_file", Diagnostic, InLine, LOCK_FILE, &[r"The lockfile at `uv\.lock` needs to be updated|^pyproject\.toml changed significantly since poetry\.lock"]),
    rule("python.no_tests", Diagnostic, InLine, NO_TESTS, &[r"^(?:=+ )?(?<what>no tests ran) in |^NO TESTS RAN$"]),

    rule("typescript.import", Diagnostic, InLine, IMPORT, &[placed!("[cm]?[jt]sx?|vue", "error ", "TS(?:2307|2305|2724|2614|2792|2835|7016):")]),
    rule("typescript.name", Diagnostic, InLine, NAME, &[placed!("[cm]?[jt]sx?|vue", "error ", "TS(?:2304|2339|2551|2552):")]),
    rule("typescript.syntax", Diagnostic, InLine, SYNTAX, &[placed!("[cm]?[jt]sx?|vue", "error ", r"TS1\d{3}:")]),
    rule("typescript.type", Diagnostic, InLine, TYPE, &[placed!("[cm]?[jt]sx?|vue|json", "error ", r"TS\d+:"), r"^error (?<what>TS\d+: .+)"]),
    rule("node.import", Raised, Below, IMPORT, &[r"^\s*(?:Error(?: \[\w+\])?: )?(?<what>(?:Cannot find (?:module|package) '|Failed to (?:resolve import|load url) ).+)", r"^(?:SyntaxError: .*(?:does not provide an export named|Cannot use import statement)|Error \[ERR_REQUIRE_ESM\])"]),
    rule("node.syntax", Raised, Below, SYNTAX, &[r"^\s*SyntaxError: .+"]),
    rule("node.name", Raised, Below, NAME, &[r"^\s*ReferenceError: .+"]),
    rule("node.type", Raised, Below, "Check what that value is at run time.", &[r"^\s*TypeError(?: \[\w+\])?: (?:Cannot |Assignment |The |.* is not (?:a |iterable)).*"]),
    rule("node.assertion", Raised, Below, ASSERTION, &[r"^\s*AssertionError\b"]),
    rule("node.lint", Diagnostic, Heading, LINT, &[r"^ +(?<line>\d+):(?<column>\d+) +error +(?<what>.+)"]),
    rule("node.format", Diagnostic, InLine, "Format that file with Prettier.", &[r"^\[warn\] (?<what>\S+\.\w+)$"]),
    rule("node.lock_file", Diagnostic, InLine, LOCK_FILE, &[r"^npm (?:ERR!|error) (?<what>(?:Missing: .+ from lock file|Invalid: lock file's .+))|ERR_PNPM_OUTDATED_LOCKFILE|Your lockfile needs to be updated|The lockfile would have been modified"]),
    rule("node.dependency", Diagnostic, InLine, DEPENDENCY, &[r"^npm (?:ERR!|error) (?<what>ERESOLVE .+|notarget No matching .+|404 +(?:'|The requested resource).+|peer .+ from .+)|ERR_PNPM_(?:NO_MATCHING_VERSION|FETCH_404)|^error Couldn't find (?:any versions|package)"]),
    rule("node.no_tests", Diagnostic, InLine, NO_TESTS, &[r"^(?:Error: )?No test(?:s| files) found"]),
    rule("node.missing_script", Diagnostic, InLine, "Put that script back into package.json.", &[r#"(?<what>[Mm]issing script: .+)|^error Command ".+" not found\."#]),

    rule("rust.import", Diagnostic, Arrow, IMPORT, &[r"^error\[E0(?:432|433|463|583|603)\]: "]),
    rule("rust.name", Diagnostic, Arrow, NAME, &[r"^error(?:\[E0(?:405|412|422|425|531|560|599|609)\]: |: cannot find )"]),
    rule("rust.type", Diagnostic, Arrow, TYPE, &[r"^error\[E0(?:061|277|282|283|308|369)\]: "]),
    rule("rust.borrow", Diagnostic, Arrow, "Change who owns or borrows the value, and for how long.", &[r"^error(?:\[E0(?:106|373|38[124]|499|50[2-7]|515|521|59[467]|716)\]: |: lifetime may not)"]),
    rule("rust.syntax", Diagnostic, Arrow, SYNTAX, &[r"^error: (?:expected |unexpected |mismatched closing|this file contains an unclosed|unknown start of token)"]),
    rule("rust.lint", Diagnostic, Lint, LINT, &[r"^error: "]),
    rule("rust.compile", Diagnostic, Arrow, COMPILE, &[r"^error(?:\[E\d+\])?: "]),
    rule("rust.compile", Diagnostic, InLine, COMPILE, &[placed!("rs", "", r"error(?:\[E\d+\])?: "), r"^error\[E\d+\]: "]),
    rule("rust.format", Diagnostic, InLine, FORMAT, &[r"^(?<what>Diff) in (?<file>.+?)(?::| at line )(?<line>\d+):$"]),
    rule("rust.dependency", Diagnostic, InLine, DEPENDENCY, &[r"^error: (?:no matching package|failed to select a version|failed to (?:parse|load) manifest|.*lock file .*--locked was passed)"]),
    rule("rust.panic", Raised, InLine, THROWN, &[r"^\s*thread '.+' (?:\(\d+\) )?(?<what>panicked) at (?<file>[^:]+):(?<line>\d+):\d+:$", r"^thread '.+' .*has overflowed its stack"]),

    rule("go.import", Diagnostic, InLine, "Correct the import, or run `go mod tidy`.", &[placed!("go", "", r"(?:no required module|missing go\.sum entry|cannot find (?:package|module)|package \S+ is not in|could not import)"), r"^go: (?:updates to go\.mod needed|errors parsing go\.mod|\S+: (?:missing go\.sum entry|invalid version|reading ))|import cycle not allowed"]),
    rule("go.name", Diagnostic, InLine, NAME, &[placed!("go", "", r"(?:undefined: |\S+ undefined \()")]),
    rule("go.unused", Diagnostic, InLine, "Use it or remove it.", &[placed!("go", "", r"(?:declared and not used|.+ (?:imported|declared) (?:as \w+ )?(?:and|but) not used)")]),
    rule("go.syntax", Diagnostic, InLine, SYNTAX, &[placed!("go", "", r"(?:syntax error: |expected '.+', found )")]),
    rule("go.type", Diagnostic, InLine, TYPE, &[placed!("go", "", r"(?:cannot use |invalid operation: |(?:too many|not enough) (?:arguments|return values)|assignment mismatch)")]),
    rule("go.compile", Diagnostic, InLine, COMPILE, &[r"^(?:vet: )?(?<file>\S+\.go):(?<line>\d+):(?<column>\d+): (?<what>.+)"]),
    rule("go.timeout", Raised, Below, "Look for a deadlock or an endless loop.", &[r"^(?:panic: test timed out after |fatal error: all goroutines are asleep)"]),
    rule("go.panic", Raised, Below, THROWN, &[r"^(?:panic: |fatal error: concurrent map)"]),

    rule("java.import", Diagnostic, InLine, IMPORT, &[placed!("java", "(?:error: )?", r"package \S+ does not exist")]),
    rule("java.name", Diagnostic, InLine, NAME, &[placed!("java|kt", "(?:error: )?", r"(?:cannot find symbol|Unresolved reference)")]),
    rule("java.type", Diagnostic, InLine, TYPE, &[placed!("java", "(?:error: )?", r"(?:incompatible types|.+ cannot be applied to|no suitable \w+ found|bad operand)")]),
    rule("java.syntax", Diagnostic, InLine, SYNTAX, &[placed!("java", "(?:error: )?", r"(?:\S+(?: or \S+)? expected$|illegal start|reached end of file|not a statement|unclosed )")]),
    rule("java.compile", Diagnostic, InLine, COMPILE, &[placed!("java", "error: ", ""), r"^(?:\[ERROR\] |e: (?:file://)?)(?<file>\S+\.(?:java|kts?)):\[?(?<line>\d+)[,:](?<column>\d+)\]?:? (?<what>.+)"]),
    rule("java.dependency", Diagnostic, InLine, DEPENDENCY, &[r"^\[ERROR\] .*?(?<what>(?:Could not resolve dependencies|Non-resolvable parent POM|Plugin \S+ or one of its dependencies).+)", r"^\s*> (?<what>Could not (?:find|resolve) \S+:\S+:\S+)"]),
    rule("java.exception", Raised, Below, THROWN, &[r#"^(?:Exception in thread ".*?" )?(?<what>(?:[a-z]\w*\.){2,}[A-Z][\w$]*Exception\b.*)"#, r#"^Exception in thread ".*?" (?<what>.+)"#]),

    rule("dotnet.import", Diagnostic, InLine, "Add the `using` directive or the package reference.", &[placed!("cs|razor|cshtml", "error ", "CS0(?:246|234):")]),
    rule("dotnet.name", Diagnostic, InLine, NAME, &[placed!("cs|razor|cshtml", "error ", "CS(?:0103|0117|1061):")]),
    rule("dotnet.type", Diagnostic, InLine, TYPE, &[placed!("cs|razor|cshtml", "error ", "CS(?:0019|0029|0266|150[123]|7036):")]),
    rule("dotnet.syntax", Diagnostic, InLine, SYNTAX, &[placed!("cs|razor|cshtml", "error ", "CS(?:100[0-3]|1010|102[26]|151[349]|1525):")]),
    rule("dotnet.dependency", Diagnostic, InLine, DEPENDENCY, &[r"\berror (?<what>NU\d{4}: .+?)(?: \[[^\]]+\])?$"]),
    rule("dotnet.compile", Diagnostic, InLine, COMPILE, &[placed!("cs|fs|vb|razor|cshtml|[cf]sproj|targets|props", "error ", r"[A-Za-z]+\d*:"), r"\berror (?<what>(?:CS|MSB|NETSDK)\d{4}: .+?)(?: \[[^\]]+\])?$"]),
    rule("dotnet.exception", Raised, Below, THROWN, &[r"^(?:Unhandled [Ee]xception[.:] |\s*)(?<what>System\.[\w.]*Exception ?:.+)", r"^Unhandled exception\. (?<what>.+)"]),

    rule("c.compile", Diagnostic, InLine, COMPILE, &[placed!("c|cc|cpp|cxx|h|hpp", "(?:fatal )?error: ", "")]),
    rule("c.link", Diagnostic, InLine, "Define the symbol, or link the library that has it.", &[r"(?<what>undefined (?:reference to|symbol:) .+|ld: cannot find -l.+)"]),

    // These come last because the errors of several languages look like them.
    rule("python.exception", Raised, Above, THROWN, &[r"^(?:E +)?(?<what>(?:\w+\.)*(?:[A-Z]\w*(?:Error|Exception)|Exception)(?:: .*)?)$"]),
    rule("python.exception", Raised, Traceback, THROWN, &[r"^(?:\w+\.)*[A-Z]\w*(?:: |$)"]),
    rule("node.exception", Raised, Stack, THROWN, &[r"^\w*Error(?: \[\w+\])?: .+"]),
];
