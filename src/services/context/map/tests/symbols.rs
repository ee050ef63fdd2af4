//! The definitions that each language gives.

use std::{fmt::Write, fs, path::Path};

use crate::services::context::map::{
    kind,
    languages::{self, LANGUAGES},
    symbols::Parsers,
};

#[test]
fn every_language_gives_its_definitions() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("fixtures/map/languages");
    let mut samples: Vec<_> = (fs::read_dir(&folder).unwrap())
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .map(|name| (languages::by_extension(&kind::extension(&name)).unwrap(), name))
        .collect();
    samples.sort();
    assert!(samples.iter().map(|sample| sample.0).eq(0..LANGUAGES.len()), "one sample for each");

    let mut listing = String::new();
    for (language, name) in samples {
        let text = fs::read_to_string(folder.join(&name)).unwrap();
        for symbol in Parsers::default().symbols(language, &text) {
            writeln!(listing, "{name}:{} {} | {}", symbol.line, symbol.name, symbol.signature)
                .unwrap();
        }
    }
    insta::assert_snapshot!(listing);
}

#[test]
fn a_skeleton_gives_the_definitions_of_the_whole_file() {
    for (extension, text) in [
        ("go", "package a\nfunc A() {\n\tif b() {\n\t\tc()\n\t}\n\n}\nfunc D() {}\n"),
        ("rs", "impl A {\r\n    fn b() {\r\n        c();\r\n    }\r\n}\r\nfn d() {}"),
        ("py", "class A:\n  def b(\n    self,\n  ):\n    c = 1\n\n  def d(self):\n    pass"),
        ("java", "class A {\n  void b() {\n    c();\n  }\n  void d() {}\n}\n"),
        ("cs", "class A\n{\n  void B()\n  {\n    C();\n  }\n  void D() {}\n}\n"),
        ("c", "int a(void)\n{\n  return 1;\n}\nint d(void);\n"),
        ("cpp", "struct A {\n  int b() const {\n    return 1;\n  }\n  int d();\n};\n"),
        ("php", "<?php\nfunction a()\n{\n  return 1;\n}\nfunction d() {}\n"),
    ] {
        let language = languages::by_extension(extension).unwrap();
        let whole = Parsers::default().in_whole(language, text);
        assert!(whole.len() > 1, "{text}");
        assert_eq!(Parsers::default().in_skeleton(language, text), Some(whole), "{text}");
    }
}

#[test]
fn what_only_looks_like_a_body_keeps_its_definitions() {
    for (extension, text) in [
        ("java", "record A(int b) {\n  void kept() {}\n}\n"),
        ("rs", "pub(crate) mod a {\n    fn kept() {}\n}\n"),
        ("cs", "class A(int b)\n{\n  void kept() {}\n}\n"),
        ("py", "class A(\n  B,\n):\n  def kept(self): pass\n"),
        ("py", "def a():\n  b = '''\nleft\n'''\ndef kept(): pass\n"),
        ("py", "def a():\n  '''\n'''\ndef kept(): pass\ndef b():\n  '''\n'''\n"),
    ] {
        let symbols = Parsers::default().symbols(languages::by_extension(extension).unwrap(), text);
        assert!(symbols.iter().any(|symbol| &*symbol.name == "kept"), "{text}: {symbols:?}");
    }
}

#[test]
fn members_are_told_from_what_stands_at_the_top() {
    for (extension, text) in [
        ("py", "class A:\n  def b(self): pass\nif x:\n  def c(): pass\n"),
        ("cs", "namespace N {\n  class A { void b() {} }\n  class C {}\n}\n"),
        ("rs", "impl A { fn b() {} }\nfn c() {}\n"),
    ] {
        let symbols = Parsers::default().symbols(languages::by_extension(extension).unwrap(), text);
        assert!(symbols.iter().map(|symbol| symbol.is_member).eq([false, true, false]), "{text}");
    }
}

#[test]
fn every_listed_node_kind_is_in_its_grammar() {
    for language in LANGUAGES {
        let grammar = (language.grammar)();
        let lists = [language.containers, language.leaves, language.bindings];
        for kind in lists.iter().flat_map(|list| list.split_whitespace()) {
            assert_ne!(grammar.id_for_node_kind(kind, true), 0, "{}: {kind}", language.extensions);
        }
    }
}
