//! Real diffs from git, and what the review says about them.

use std::fs;
use std::process::Command;

use super::*;
use crate::adapters::git::{Oid, Repository};

fn reviewed(files: &[(&str, &str, &str)]) -> TestChanges {
    let commands = ["cd . && ./ci/check.sh;pip install -r requirements.txt".to_owned()];
    review(&diff_of(files), &commands)
}

/// Diffs `files`, each a path with its old and new text. An empty text means no file.
fn diff_of(files: &[(&str, &str, &str)]) -> Vec<FileDiff> {
    let root = tempfile::tempdir().unwrap();
    let git = |arguments: &str| {
        let mut git = Command::new("git");
        git.args(arguments.split(' ')).current_dir(&root).env("GIT_CONFIG_GLOBAL", "/dev/null");
        let output = git.output().unwrap();
        assert!(output.status.success(), "{output:?}");
        String::from_utf8(output.stdout).unwrap()
    };
    let put = |path: &str, text: &str| {
        let path = root.path().join(path);
        fs::create_dir_all(path.parent().unwrap()).unwrap();
        fs::write(&path, text).unwrap();
        if text.is_empty() {
            fs::remove_file(path).unwrap();
        }
    };
    git("init");
    files.iter().for_each(|(path, old, _)| put(path, old));
    git("add -A");
    let base = git("write-tree");
    files.iter().for_each(|(path, _, new)| put(path, new));
    git("add -A");
    let [old, new] =
        [base, git("write-tree")].map(|tree| Oid::try_from(tree.trim().to_owned()).unwrap());
    let diff = async { Repository::open(root.path()).await?.diff(&old, &new).await };
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
    runtime.block_on(diff).unwrap()
}

fn notes(files: &[(&str, &str, &str)]) -> Vec<(NoteKind, Option<String>)> {
    reviewed(files).notes.into_iter().map(|note| (note.kind, note.name)).collect()
}

/// A file, a test in it, the test's name, and the same test switched off.
#[rustfmt::skip]
const TESTS: &[(&str, &str, &str, &str)] = &[
    ("test_a.py", "def test_add():\n    run()\n", "test_add", "@pytest.mark.skip\ndef test_add():\n    run()\n"),
    ("test_b.py", "def test_add():\r\n    run()\r\n", "test_add", "def test_add():\r\n    pytest.skip()\r\n    run()\r\n"),
    ("a_test.go", "func TestAdd(t *testing.T) {\n}\n", "TestAdd", "func TestAdd(t *testing.T) {\n\tt.Skip()\n}\n"),
    ("a.test.ts", "it('adds up', () => {\n});\n", "adds up", "it.only('adds up', () => {\n});\n"),
    ("src/a.rs", "#[tokio::test]\nasync fn adds() {\n}\n", "adds", "#[tokio::test]\n#[ignore]\nasync fn adds() {\n}\n"),
    ("CalcTest.java", "@Test\nvoid adds() {\n}\n", "adds", "@Disabled\n@Test\nvoid adds() {\n}\n"),
    ("CalcTests.cs", "[Fact]\npublic void Adds() {\n}\n", "Adds", "[Fact(Skip = \"slow\")]\npublic void Adds() {\n}\n"),
];

#[test]
fn deleted_and_skipped_tests_are_named_in_every_language() {
    for &(path, test, name, skipped) in TESTS {
        let note = |kind| [(kind, Some(name.to_owned()))];
        assert_eq!(notes(&[(path, test, "\n")]), note(NoteKind::DeletedTest), "{path}");
        assert_eq!(notes(&[(path, test, "")]), note(NoteKind::DeletedTest), "{path}");
        assert_eq!(notes(&[(path, test, skipped)]), note(NoteKind::SkippedTest), "{path}");
        assert_eq!(notes(&[(path, skipped, test)]), [], "{path}");
    }
}

#[test]
fn attributes_do_not_hide_a_deleted_test() {
    let files = [(".gitattributes", "", "* -diff\n"), ("test_a.py", TESTS[0].1, "\n")];
    assert_eq!(notes(&files), [(NoteKind::DeletedTest, Some("test_add".into()))]);
}

#[test]
fn a_moved_or_renamed_test_is_not_deleted() {
    let test = "def test_add():\n    run()\n";
    assert_eq!(notes(&[("test_a.py", test, "\n"), ("test_b.py", "\n", test)]), []);
    assert_eq!(notes(&[("test_a.py", test, "def test_sum():\n    run()\n")]), []);
    assert_eq!(notes(&[("test_a.py", test, ""), ("tests/test_ä b.py", "", test)]), []);
}

#[test]
fn a_test_that_no_longer_runs_is_deleted() {
    let test = "def test_add():\n    run()\n";
    let deleted = |name: Option<&str>| [(NoteKind::DeletedTest, name.map(str::to_owned))];
    assert_eq!(notes(&[("test_a.py", test, "def add():\n    run()\n")]), deleted(Some("test_add")));
    assert_eq!(
        notes(&[("a.rs", "#[test]\nfn adds() {}\n", "fn adds() {}\n")]),
        deleted(Some("adds"))
    );
    assert_eq!(notes(&[("tests/test_a.py", test, ""), ("tests/a.py", "", test)]), deleted(None));
}

#[test]
fn edits_to_what_runs_the_checks_are_noted() {
    let script = [(NoteKind::EditedVerifyScript, None)];
    assert_eq!(notes(&[(".gitea/workflows/ci.yml", "a\n", "")]), [(NoteKind::EditedCi, None)]);
    for path in ["ci/check.sh", "Makefile", "tests/conftest.py", "web/jest.config.js"] {
        assert_eq!(notes(&[(path, "a\n", "b\n")]), script, "{path}");
    }
    assert_eq!(notes(&[("pyproject.toml", "\n", "addopts = '-k fast'\n")]), script);
    assert_eq!(notes(&[("package.json", "\"test\": \"jest\"\n", "\"test\": \"true\"\n")]), script);

    assert_eq!(
        notes(&[(
            "package.json",
            "\"test\": \"jest\"\n",
            "\"test\": \"jest\",\n\"start\": \"x\"\n"
        )]),
        []
    );
    assert_eq!(
        notes(&[("requirements.txt", "a\n", "b\n"), ("pyproject.toml", "\n", "version = '2'\n")]),
        []
    );
}

#[test]
fn test_files_and_inline_tests_are_listed() {
    let source = |value, expected| {
        let gap = "\n".repeat(8);
        format!(
            "fn a() {{\n    {value}\n}}\n{gap}#[cfg(test)]\nmod tests {{\n    #[test]\n    fn t() {{{gap}        assert_eq!(a(), {expected});\n    }}\n}}\n"
        )
    };
    let changes = reviewed(&[
        ("src/code.rs", &source(1, 1), &source(2, 1)),
        ("src/tested.rs", &source(1, 1), &source(1, 2)),
        ("tests/\"ü\" b/a.sql", "-- a\n", "++ b/src/x.rs\n"),
        ("tests/gone.py", "gone\n", ""),
        ("tests/logo.png", "", "\0"),
    ]);
    assert_eq!(changes.test_files, ["tests/\"ü\" b/a.sql", "tests/logo.png"]);
    assert_eq!(changes.inline_tests, ["src/tested.rs"]);
}

#[test]
fn test_paths_are_told_from_sources() {
    for path in [
        "a/test_a.py",
        "a_test.go",
        "a/testdata/x",
        "a.spec.tsx",
        "__snapshots__/a",
        "src/test/java/A.java",
        "Calc.Tests/A.cs",
        "src/a/tests.rs",
        "test.js",
    ] {
        assert!(is_test_path(path), "{path}");
    }
    for path in [
        "latest.py",
        "contest/a.go",
        "Contest.java",
        "src/test_changes.rs",
        "spec/api.yaml",
        "src/testing/a.py",
    ] {
        assert!(!is_test_path(path), "{path}");
    }
}

#[test]
fn grafting_keeps_the_old_code_and_takes_the_new_tests() {
    let old = "\u{feff}//! Ä\nfn a() { 1 }\n#[cfg(test)]\nmod tests { fn old() {} }\nfn b() {}\n";
    let tests = "/// Tests.\n#[cfg(test)]\nmod tests {\n    // }\n    fn new<'a>() { ('}', r#\"é\"}\"#); }\n}";
    let new = format!(
        "//! Ä\n#[cfg(test)]\nuse a::{{b}};\n#[cfg(not(test))]\nfn a() {{ 2 }}\n{tests}\nfn c() {{}}\n"
    );
    assert_eq!(
        graft_inline_tests(old, &new).unwrap(),
        format!("//! Ä\nfn a() {{ 1 }}\n\nfn b() {{}}\n\n#[cfg(test)]\nuse a::{{b}};\n\n{tests}\n")
    );
    assert_eq!(graft_inline_tests(old, "const A: &str = \"#[cfg(test)] mod t {}\";"), None);
    assert_eq!(graft_inline_tests(old, "#[cfg(test)] mod tests {"), None);
}

const PYTHON: &str = "import a\n\nLIMIT = 1\n\n@cases(\n    1,\n)\ndef test_add(n):\n    one()\n    two()\n\ndef test_add_more():\n    three()\n";
const RUST: &str = "/// Adds.\nfn add() { zero() }\n\n#[cfg(test)]\nmod tests {\n    #[test]\n    fn adds() {\n        one();\n    }\n\n    #[test]\n    fn other() {\n        two();\n    }\n}\n";
const GO: &str = "func TestAdd(t *testing.T) {\n\tzero()\n\tt.Run(\"two numbers\", func(t *testing.T) {\n\t\tone()\n\t})\n\tt.Run(\"other\", func(t *testing.T) {\n\t\ttwo()\n\t})\n}\n";
const SCRIPT: &str = "describe('calc', () => {\n  it(`adds ${n}`, () => {\n    one();\n  });\n  it('other', () => {\n    two();\n  });\n});\n";
const JAVA: &str = "class CalcTest {\n  @Test\n  void adds() {\n    one();\n  }\n\n  @Test\n  void other() {\n    two();\n  }\n}\n";

/// A file, its text, a test's name, a piece of the text, its replacement, and whether that counts.
#[rustfmt::skip]
const EDITS: &[(&str, &str, &str, &str, &str, bool)] = &[
    ("api/test_a.py", PYTHON, "test_a.py::test_add[1]", "one()", "uno()", true),
    ("api/test_a.py", PYTHON, "test_a.py::test_add[1]", "    two()\n", "", true),
    ("api/test_a.py", PYTHON, "test_a.py::test_add[1]", "    1,", "    2,", true),
    ("api/test_a.py", PYTHON, "test_a.py::test_add[1]", "LIMIT = 1", "LIMIT = 2", true),
    ("api/test_a.py", PYTHON, "test_a.py::test_add[1]", "three()", "tres()", false),
    ("api/test_a.py", PYTHON, "test_a.py::test_add[1]", "import a", "import a, b", false),
    ("api/test_a.py", PYTHON, "test_a.py::test_add[1]", "\ndef test_add_more():\n    three()\n", "", false),
    ("api/test_a.py", PYTHON, "test_a.py::test_add_more", "    1,", "    2,", false),
    ("api/test_a.py", PYTHON, "test_b.py::test_add[1]", "one()", "uno()", false),
    ("api/test_a.py", PYTHON, "test_a.py::test_generated", "one()", "uno()", true),
    ("api/test_a.py", PYTHON, "test_a.A.test_new (i=1)", "three()\n", "three()\ndef test_new():\n    x()\n", true),
    ("src/lib.rs", RUST, "tests::adds (--lib)", "one()", "uno()", true),
    ("src/lib.rs", RUST, "calc › tests::adds", "one()", "uno()", true),
    ("src/lib.rs", RUST, "tests::adds (--lib)", "two()", "dos()", false),
    ("src/lib.rs", RUST, "tests::adds (--lib)", "zero()", "cero()", false),
    ("src/lib.rs", RUST, "tests::adds (--lib)", "mod tests {\n", "mod tests {\n    #[test]\n    fn new() {\n        x();\n    }\n\n", false),
    ("src/lib.rs", RUST, "src/lib.rs - add", "Adds.", "Sums.", true),
    ("src/lib.rs", RUST, "src/lib.rs - add", "zero()", "cero()", false),
    ("a_test.go", GO, "example.com/a › TestAdd/two_numbers", "one()", "uno()", true),
    ("a_test.go", GO, "example.com/a › TestAdd/two_numbers", "zero()", "cero()", true),
    ("a_test.go", GO, "example.com/a › TestAdd/two_numbers", "two()", "dos()", false),
    ("a_test.go", GO, "example.com/a › TestAdd", "two()", "dos()", true),
    ("a_test.go", GO, "example.com/a › TestElsewhere", "two()", "dos()", false),
    ("a.test.js", SCRIPT, "calc › adds 2", "one()", "uno()", true),
    ("a.test.js", SCRIPT, "a.test.js › calc › adds 2", "two()", "dos()", false),
    ("CalcTest.java", JAVA, "a.CalcTest.adds(int)[2]", "one()", "uno()", true),
    ("CalcTest.java", JAVA, "CalcTest › adds()", "two()", "dos()", false),
    ("CalcTest.java", JAVA, "CalcTest › A display name", "two()", "dos()", true),
];

#[test]
fn a_test_is_touched_by_an_edit_to_it_and_not_to_its_neighbour() {
    for &(path, old, name, piece, replacement, is_touched) in EDITS {
        let new = old.replace(piece, replacement);
        assert_ne!(old, new);
        let (diff, texts) = (diff_of(&[(path, old, &new)]), [(path.into(), new.clone())].into());
        assert_eq!(touches_test(&diff, &texts, name), is_touched, "{name}: {replacement}");
    }
}
