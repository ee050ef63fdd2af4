//! What a pin allows, and which version is taken for it.

use super::super::{Need, Toolset, catalog, merge, merge_parts, probe};
use crate::{model::baseline::ToolUse, support::templates};

fn need(text: &str) -> Need {
    Need::parse(text, "environment.tools").unwrap()
}

#[test]
fn a_pin_allows_what_its_own_ecosystem_means_by_it() {
    #[rustfmt::skip]
    let pins = [
        ("nodejs", "v22", "22.0.0 22.22.3", "21.9.0 23.0.0"),
        ("nodejs", "22.3.0", "22.3.0", "22.3.1"),
        ("nodejs", "lts/Iron", "20.1.0", "22.1.0"),
        ("nodejs", "lts/*", "22.1.0 24.1.0", "23.1.0"),
        ("nodejs", "^18.17 || >= 20", "18.20.0 25.0.0", "18.16.0 19.0.0"),
        ("nodejs", ">=18.0.0 <21", "20.9.0", "21.0.0"),
        ("nodejs", "18.x.x", "18.4.0", "20.0.0"),
        ("nodejs", "16 - 18", "18.9.0", "19.0.0"),
        ("nodejs", ">18", "19.0.0", "18.20.0"),
        ("nodejs", "~20.11.1", "20.11.5", "20.12.0"),
        ("uv", "^0.5.2", "0.5.9", "0.6.0"),
        ("python", "~=3.11", "3.13.0", "3.10.9 4.0.0"),
        ("python", "~=3.11.2", "3.11.9", "3.12.0"),
        ("python", ">=3.9,<3.12", "3.11.7", "3.12.0 3.8.18"),
        ("python", ">3.8, !=3.9.*", "3.8.1 3.10.0", "3.8.0 3.9.5"),
        ("python", "==3.12.*", "3.12.4", "3.13.0"),
        ("python", "cpython@3.12", "3.12.4", "3.11.0"),
        ("go", ">=1.21rc2", "1.21.0", "1.20.14"),
        ("openjdk", "1.8", "8.0.472", "11.0.1"),
    ];
    for (name, pin, allowed, refused) in pins {
        let need = Need::pinned(name, pin, "file");
        assert!(allowed.split(' ').all(|version| need.accepts(version)), "{pin}: {allowed}");
        assert!(!refused.split(' ').any(|version| need.accepts(version)), "{pin}: {refused}");
    }
    for unreadable in ["", "my-venv", "lts/-1", ">=22 <20", "18 ||", "99999999999", "3.13t", "２２"]
    {
        assert!(!Need::pinned("nodejs", unreadable, "file").is_readable(), "{unreadable}");
    }
}

#[test]
fn an_entry_is_read_as_people_type_it() {
    for text in ["nodejs=22", "node@22", " Node 22 ", "nodejs==22", "nodejs = 22"] {
        assert_eq!(need(text), Need::pinned("nodejs", "22", "environment.tools"), "{text}");
    }
    assert_eq!(need("java=21").name, "openjdk");
    assert_eq!(need("Python >= 3.12").pin.unwrap().version, ">= 3.12");
    assert_eq!(need("protobuf"), Need::any("protobuf"));
}

#[test]
fn an_entry_cannot_name_a_channel_a_path_or_an_option() {
    for text in
        ["", "other::jq", "https://a.example/b", "../jq", "..", "-c", "jq;id", "jq[a=b]", "j*"]
    {
        let error = Need::parse(text, "").unwrap_err();
        assert!(error.contains("not the name of a package"), "{text}: {error}");
    }
    for text in ["jq=", "jq=1 --force", "node pnpm", "jq=../1"] {
        let error = Need::parse(text, "").unwrap_err();
        assert!(error.contains("version cannot be read"), "{text}: {error}");
    }
}

#[test]
fn the_first_pin_of_a_tool_wins() {
    let merged = merge(["uv", "node=22", "uv=0.9", "nodejs=20", "uv=0.8"].map(need).into());
    assert_eq!(merged, ["uv=0.9", "node=22"].map(need));
}

#[test]
fn parts_share_a_version_that_suits_all_or_hear_of_the_conflict() {
    let merged = |pins: [&str; 2]| {
        let needs = [("web", pins[0]), ("api", pins[1])];
        merge_parts(needs.map(|(source, pin)| Need::pinned("nodejs", pin, source)).into()).remove(0)
    };
    let both = merged([">=18", "22"]);
    assert!(both.accepts("22.1.0") && !both.accepts("20.1.0") && both.conflict().is_none());
    let first = merged(["18", "22"]);
    assert!(first.accepts("18.1.0"));
    assert_eq!(first.conflict().unwrap(), "all parts get that one, though api asks for 22");
}

#[test]
fn the_lowest_current_series_that_fits_is_taken_at_its_newest_patch() {
    let offered =
        ["26.0.0rc1", "25.1.0", "24.1.0", "24.9.0", "22.3.0", "20.9.0", "20.12.2", "12.1.0"];
    let best = |text| need(text).best(offered.into_iter());
    assert_eq!(best("node>=23"), Some("24.9.0"));
    assert_eq!(best("node>=12"), Some("22.3.0"));
    assert_eq!(best("node<22"), Some("20.12.2"));
    assert_eq!(best("node"), Some("25.1.0"));
    assert_eq!(best("node=20.11.1"), None);
    let nearest = |text| need(text).nearest(offered.into_iter());
    assert_eq!(nearest("node=20.11.1"), Some("20.12.2"));
    assert_eq!(nearest("node=22.99.0"), Some("22.3.0"));
    assert_eq!(nearest("node=23"), Some("24.1.0"));
}

#[test]
fn each_tool_is_understood_when_it_tells_its_version() {
    for (name, line, version) in [
        ("go", "go version go1.26.8 linux/amd64", Some("1.26.8")),
        ("rust", "rustc 1.97.0-nightly (5980 2026-04-14)", Some("1.97.0-nightly")),
        ("openjdk", "javac 1.8.0_392", Some("8.0.392")),
        ("openjdk", "Picked up JAVA_TOOL_OPTIONS: -Duser.home=/1.2", None),
        ("poetry", "Poetry (version 2.5.1)", Some("2.5.1")),
        ("postgresql", "postgres (PostgreSQL) 15.8 (Debian 15.8-0)", Some("15.8")),
        ("redis-server", "Redis server v=7.0.15 sha=0", Some("7.0.15")),
        ("pnpm", " WARN 9.1.0 is out", None),
        ("jq", "jq-1.7.1", Some("1.7.1")),
    ] {
        assert_eq!(probe::version_in(catalog::tool(name), line).as_deref(), version, "{line}");
    }
}

#[test]
fn the_versions_that_ran_replace_those_that_were_planned() {
    let planned = |text, version: &str, problem: Option<&str>| {
        let Need { name, pin, .. } = need(text);
        ToolUse { name, version: Some(version.into()), pin, problem: problem.map(Into::into) }
    };
    let mut toolset = Toolset::default();
    toolset.uses = vec![
        planned("go>=1.25", "1.22.1", Some("no download")),
        planned("node=23", "20.1.0", Some("no download")),
        planned("python=3.12", "3.12.1", None),
    ];
    let output = "noise\nsamovar-tool go go version go1.25.0 linux/amd64\n";
    let seen = toolset.as_seen(output, &["go>=1.25", "node=23", "python=3.13"].map(need));
    let expected = [
        planned("go>=1.25", "1.25.0", None),
        planned("node=23", "20.1.0", Some("no download")),
        planned("python=3.13", "3.12.1", Some("3.12.1 ran instead")),
    ];
    assert_eq!(seen, expected);

    let mut words = templates::environment("comments/");
    words.add_filter("clip", |text: String, _: usize| text);
    words.add_filter("code", |text: String| format!("`{text}`"));
    let both = "{% import 'tools.md' as t %}{{ t.versions(tools) }}\n{{ t.problems(tools) }}";
    let tools = minijinja::value::Serde(serde_json::json!({"tools": seen}));
    insta::assert_snapshot!(words.render_str(both, tools).unwrap(), @r"
    go 1.25.0, nodejs 20.1.0, python 3.12.1
    > [!WARNING]
    > - `nodejs` (`environment.tools` asks for `23`): no download
    > - `python` (`environment.tools` asks for `3.13`): 3.12.1 ran instead
    ");
}
