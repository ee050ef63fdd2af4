use std::time::Duration;

use proptest::prelude::*;

use super::*;
use crate::support::money::Usd;

fn one(comment: &str) -> Result<Command, Mistake> {
    let mut commands = parse(comment, "samovar");
    assert_eq!(commands.len(), 1, "{comment:?} gave {commands:?}");
    commands.remove(0)
}

#[test]
fn commands_work_as_people_send_them() {
    for comment in [
        "/approve",
        "/APPROVE\r\n",
        "  /Approve.",
        "\u{a0}/approve!",
        "\u{feff}/approve",
        "@samovar approve",
        "@Samovar, /approve",
        "> the plan\n\n/approve",
        "<!-- sent by a form -->\n/approve",
        "/approve\r\n-- \r\nThe maintainer\r\n/cancel",
        "/approve\n\nSent from my phone",
        "/approve\n\nBest regards,\nThe maintainer",
        "/approve\n\nOn Monday, samovar <bot@a.example>\nwrote:\n> /reject\n> more",
        "/approve\n\n-----Original Message-----\nFrom: samovar\n\n/reject",
        "/approve\n\n________________________________\nFrom: samovar\nSent: Monday\n\n/reject",
    ] {
        assert_eq!(one(comment), Ok(Command::Approve { note: String::new() }), "{comment:?}");
    }
}

#[test]
fn quotes_code_and_hidden_text_command_nothing() {
    for comment in [
        "> /approve",
        "> quoted\n/approve",
        "`/approve`",
        "`a\n/approve\nb`",
        "```\n/approve\n```",
        "~~~\n/approve",
        "text\n\n    /approve",
        "<!-- /approve -->",
        "<!--\n\n/approve\n\n-->",
        "<blockquote>\n\n/approve\n\n</blockquote>",
        "<code>\n/approve\n</code>",
        "\\/approve",
        "do not /approve",
        "/approve/this/path",
        "/usr is full",
        "@samovar2 approve",
        "> @samovar why?",
        "`@samovar` why?",
        "mail me@samovar.example",
        "@samovar-two why?",
        "/approve?",
        "/help.html",
        "> LGTM",
        "LGTM, but wait",
        "approved?",
        "not\napproved",
    ] {
        let mut commands = parse(comment, "samovar");
        commands.retain(|it| *it != Ok(Command::NearMiss { question: None }));
        assert_eq!(commands, [], "{comment:?}");
    }
}

#[test]
fn a_mention_that_runs_on_is_asked_back() {
    for (comment, command) in [
        ("approve only after the release, please wait", "approve"),
        ("approve it once CI is green", "approve"),
        ("approve, but not yet", "approve"),
        ("approve?", "approve"),
        ("approve the plan once CI is green", "approve"),
        ("approve the first step if Bob agrees", "approve"),
        ("approve, but first ask Bob", "approve"),
        ("approve pending sign-off from Dana", "approve"),
        ("approve Monday", "approve"),
        ("/approve after the release", "approve"),
        ("cancel that request", "cancel"),
        ("retry logic is wrong here", "retry"),
        ("cancel my last request, the code is fine", "cancel"),
        ("stop using tabs", "stop"),
        ("please cancel", "cancel"),
        ("could you retry?", "retry"),
        ("reject if it breaks the API", "reject"),
        ("fix this after the release", "fix"),
    ] {
        let unclear = Mistake::Unclear { command: command.into() };
        assert_eq!(one(&format!("@samovar {comment}")), Err(unclear), "{comment}");
    }
}

#[test]
fn a_mention_with_a_plain_note_is_the_command() {
    let approve = |note: &str| Command::Approve { note: note.into() };
    for (comment, meant) in [
        ("@samovar approve, but raise if b is zero", approve("but raise if b is zero")),
        ("@samovar approve use printf", approve("use printf")),
        ("/approve only the first step", approve("only the first step")),
        ("@samovar cancel this, thanks", Command::Cancel),
        ("/stop", Command::Cancel),
        ("Thanks a lot, @samovar!", Command::Thanks),
        (
            "@samovar revise: could it be shorter?",
            Command::Revise { what: "could it be shorter?".into() },
        ),
        ("@samovar can you review this PR?", Command::Review { focus: String::new() }),
        ("@samovar fix the typo", Command::Fix { what: "the typo".into() }),
    ] {
        assert_eq!(one(comment), Ok(meant), "{comment}");
    }
}

#[test]
fn any_other_sentence_with_a_mention_is_a_question() {
    for comment in [
        "Why is that, @Samovar?",
        "**@samovar** see the log",
        "@samovar help me understand this",
        "@samovar set up is broken",
        "@samovar fix looks wrong to me",
        "@samovar fix for #12 is in the other PR",
        "@samovar review comments are addressed",
        "@samovar fix confirmed, thanks",
        "@samovar please fix the typo",
        "@samovar",
    ] {
        assert_eq!(one(comment), Ok(Command::Ask { question: comment.into() }));
    }
}

#[test]
fn agreement_in_other_words_is_a_near_miss_and_talk_is_nothing() {
    for comment in [
        "yes go ahead",
        "Looks good, /approve",
        "LGTM, thanks",
        "👍",
        ":+1:",
        "/lgtm",
        "`/approve`",
        "```\n/reject\n```",
    ] {
        assert_eq!(one(comment), Ok(Command::NearMiss { question: None }), "{comment}");
    }
    for comment in [
        "@bob looks good to you?",
        "Yes, it crashed for me too",
        "thanks",
        "You can reply `/approve` when you have read it",
    ] {
        assert_eq!(parse(comment, "samovar"), [], "{comment}");
    }
}

#[test]
fn two_fixes_in_a_comment_are_one() {
    assert_eq!(one("/fix A\n/fix B"), Ok(Command::Fix { what: "A\nB".into() }));
}

#[test]
fn a_remark_is_what_is_said_for_the_agent() {
    for said in ["Please use printf", "@samovar please use printf", "Use printf, as @bob says"] {
        assert_eq!(remark(said, "samovar").as_deref(), Some(said));
    }
    for said in
        ["Thanks!", "@bob use printf", "Or not, @bob?", "@samovar why?", "/ask why", "<!-- -->"]
    {
        assert_eq!(remark(said, "samovar"), None, "{said}");
    }
}

#[test]
fn a_bare_word_is_assent() {
    for comment in
        ["LGTM", "approved.", " Approve\r\n\r\n-- \r\nme", "> plan\n\nlgtm!", "@samovar approved"]
    {
        assert_eq!(one(comment), Ok(Command::Assent), "{comment:?}");
    }
}

#[test]
fn an_argument_runs_to_the_next_command() {
    let what = "use this:\n```\n-- \n/x\n```\nand that:\n> quoted";
    assert_eq!(
        parse(&format!("/revise {what}<!-- hidden -->\n\n/status"), "samovar"),
        [Ok(Command::Revise { what: what.into() }), Ok(Command::Status)]
    );
}

#[test]
fn punctuation_and_words_above_belong_to_the_command() {
    let revise = |what: &str| Command::Revise { what: what.into() };
    for (comment, meant) in [
        ("/status?", Command::Status),
        ("/approve👍", Command::Approve { note: "👍".into() }),
        ("/revise:use a map", revise("use a map")),
        ("/revise，改用映射", revise("改用映射")),
        ("> step 2\n\nUse a map.\r\n/revise", revise("Use a map.")),
        (
            "Keep the name.\n/approve Be brief",
            Command::Approve { note: "Keep the name.\nBe brief".into() },
        ),
    ] {
        assert_eq!(one(comment), Ok(meant), "{comment:?}");
    }
}

#[test]
fn mistakes_are_named() {
    let mistyped = Mistake::Mistyped { typed: "aprove".into(), meant: "approve".into() };
    assert_eq!(one("/aprove"), Err(mistyped));
    assert_eq!(one("/revise."), Err(Mistake::ReviseWhat));
    let meant = Some("max_attempts".into());
    assert_eq!(
        one("/set max_attemps=2"),
        Err(Mistake::BadSetting { typed: "max_attemps=2".into(), meant })
    );
    assert!(one("/set max_cost_usd=-1").is_err());
}

#[test]
fn set_reads_the_budget_and_the_options() {
    let budget = Budget {
        cost: Some(Usd::from_cents(750)),
        time: Some(Duration::from_hours(2)),
        attempts: None,
    };
    assert_eq!(
        one("/set max_cost_usd = $7.50, max_wall_time=2h."),
        Ok(Command::Set(budget, Options::default()))
    );
    let Ok(Command::Set(_, options)) =
        one("/set Model=`Qwen3:30B` flow=Patch priority=Priority/High verify=off")
    else {
        panic!("no setting");
    };
    insta::assert_snapshot!(serde_json::to_string(&options).unwrap(), @r#"{"agent":null,"model":"Qwen3:30B","max_turns":null,"flow":"patch","base_branch":null,"priority":"high","verify":false}"#);
    for bad in ["flow=fast", "model=--help", "max_turns=0", "verify=maybe", "agent="] {
        assert!(one(&format!("/set {bad}")).is_err(), "{bad}");
    }
}

proptest! {
    #![proptest_config(crate::seeded(3000))]

    #[test]
    fn no_comment_makes_the_parser_panic(pieces in prop::collection::vec(
        prop_oneof![
            4 => prop::sample::select(&[
                "/approve", "/set", "/revise", "@samovar", "@samovaё", "LGTM", "\n", "\r\n", "\n\n", " ",
                "\u{a0}", "\t", "`", "```", ">", "<!--", "-->", "<code>", "</code>", "-- ", "=", ".",
                "max_wall_time=", "[a]: b", "![", "](c \"d\")", "[a]", "- ", "wrote:", "&#32;", "\u{200B}",
            ][..]).prop_map(String::from),
            1 => ".{0,4}",
        ],
        0..16,
    )) {
        prop_assert!(parse(&pieces.concat(), "samovar").len() <= MOST_PER_COMMENT);
    }
}

#[test]
fn set_reads_on_over_further_lines_of_settings() {
    let one_line = parse("/set model=opus max_cost_usd=1", "bot");
    assert_eq!(parse("/set model=opus\r\nmax_cost_usd = 1\r\nThanks!", "bot"), one_line);
}

#[test]
fn the_manual_lists_exactly_the_commands() {
    let rows = include_str!("../../../docs/usage.md").lines().filter(|row| row.starts_with("| `/"));
    let cells = rows.map(|row| row.split('|').nth(1).unwrap());
    let names = cells.flat_map(|cell| cell.split("`/").skip(1));
    let listed = names.map(|name| name.split([' ', '`']).next().unwrap());
    assert_eq!(std::collections::BTreeSet::from_iter(listed), NAMES.into());
}

#[test]
fn verify_is_a_command_and_still_a_setting() {
    assert_eq!(
        [one("/verify"), one("@samovar verify")],
        [Ok(Command::Verify), Ok(Command::Verify)]
    );
    assert_eq!(
        one("/verfy"),
        Err(Mistake::Mistyped { typed: "verfy".into(), meant: "verify".into() })
    );
    assert!(matches!(one("/set model=opus\nverify=off"), Ok(Command::Set(..))));
}
