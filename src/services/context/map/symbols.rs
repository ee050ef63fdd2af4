//! Finds a source file's definitions with tree-sitter.

use std::{
    ops::ControlFlow,
    time::{Duration, Instant},
};

use serde::{Deserialize, Serialize};
use tree_sitter::{Node, ParseOptions, ParseState, Parser, Tree};

use super::{
    languages::{LANGUAGES, Language, is_listed},
    skeleton::Skeleton,
};

/// Error recovery can take minutes on text that is not what its name says.
const PARSE_LIMIT: Duration = Duration::from_secs(5);
const LONGEST_SIGNATURE: usize = 160;
/// The fields that lead from a definition down to its name.
const NAME_FIELDS: [&str; 6] = ["name", "declarator", "left", "key", "property", "type"];

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub struct Symbol {
    pub name: Box<str>,
    pub signature: Box<str>,
    pub line: u32,
    /// Whether it lies inside another definition.
    pub is_member: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Role {
    Container,
    Leaf,
    Binding,
}

/// One thread's parsers, each made on first use, with the role of each node kind.
#[derive(Default)]
pub struct Parsers([Option<(Parser, Vec<Option<Role>>)>; LANGUAGES.len()]);

impl Parsers {
    /// The definitions in the order of the file. A broken file gives those that can be made out.
    pub fn symbols(&mut self, language: usize, text: &str) -> Vec<Symbol> {
        self.in_skeleton(language, text).unwrap_or_else(|| self.in_whole(language, text))
    }

    /// Finds the definitions quickly, with function bodies emptied. `None` unless the skeleton
    /// parses cleanly with every gap inside a leaf.
    pub fn in_skeleton(&mut self, language: usize, text: &str) -> Option<Vec<Symbol>> {
        let Skeleton { text, gaps } = Skeleton::of(text, LANGUAGES[language].bodies?);
        if gaps.is_empty() {
            return None;
        }
        let (parser, roles) = self.prepared(language);
        let tree = parse(parser, &text).filter(|tree| !tree.root_node().has_error())?;
        let found = definitions(&tree, roles);
        let mut gaps = gaps.into_iter().peekable();
        for (leaf, _) in found.iter().filter(|(_, role)| *role == Role::Leaf) {
            while gaps.next_if(|gap| leaf.byte_range().contains(gap)).is_some() {}
        }
        gaps.peek().is_none().then(|| describe(found, &text))
    }

    pub fn in_whole(&mut self, language: usize, text: &str) -> Vec<Symbol> {
        let (parser, roles) = self.prepared(language);
        let Some(tree) = parse(parser, text) else { return Vec::new() };
        describe(definitions(&tree, roles), text)
    }

    fn prepared(&mut self, language: usize) -> &mut (Parser, Vec<Option<Role>>) {
        self.0[language].get_or_insert_with(|| prepare(&LANGUAGES[language]))
    }
}

fn definitions<'a>(tree: &'a Tree, roles: &[Option<Role>]) -> Vec<(Node<'a>, Role)> {
    let mut found = Vec::new();
    let mut cursor = tree.walk();
    loop {
        let node = cursor.node();
        let role = roles.get(usize::from(node.kind_id())).copied().flatten();
        found.extend(role.map(|role| (node, role)));
        if role == Some(Role::Leaf) || !cursor.goto_first_child() {
            while !cursor.goto_next_sibling() {
                if !cursor.goto_parent() {
                    return found;
                }
            }
        }
    }
}

fn describe(definitions: Vec<(Node, Role)>, text: &str) -> Vec<Symbol> {
    let mut outer_end = 0;
    let symbols = definitions.into_iter().filter_map(|(node, role)| {
        let symbol = symbol(node, role, text, node.start_byte() < outer_end)?;
        outer_end = outer_end.max(node.end_byte());
        Some(symbol)
    });
    let mut symbols: Vec<_> = symbols.collect();
    symbols.shrink_to_fit();
    symbols
}

fn prepare(language: &Language) -> (Parser, Vec<Option<Role>>) {
    let grammar = (language.grammar)();
    let mut parser = Parser::new();
    parser.set_language(&grammar).expect("the compiled-in grammars suit this tree-sitter");
    let lists = [
        (language.containers, Role::Container),
        (language.leaves, Role::Leaf),
        (language.bindings, Role::Binding),
    ];
    let role = |id| {
        let kind = grammar.node_kind_for_id(id).filter(|_| grammar.node_kind_is_named(id))?;
        lists.iter().find(|(kinds, _)| is_listed(kinds, kind)).map(|&(_, role)| role)
    };
    (parser, (0..grammar.node_kind_count() as u16).map(role).collect())
}

fn parse(parser: &mut Parser, text: &str) -> Option<Tree> {
    let deadline = Instant::now() + PARSE_LIMIT;
    let mut in_time = |_: &ParseState| match Instant::now() < deadline {
        true => ControlFlow::Continue(()),
        false => ControlFlow::Break(()),
    };
    let options = ParseOptions::new().progress_callback(&mut in_time);
    // Without a reset, a parse that was given up would go on with this text.
    parser.reset();
    let mut read = |at, _| text.as_bytes().get(at..).unwrap_or_default();
    parser.parse_with_options(&mut read, None, Some(options))
}

fn symbol(node: Node, role: Role, text: &str, is_member: bool) -> Option<Symbol> {
    let name = name_of(node)?;
    let column = name.start_position().column;
    let start = match column < LONGEST_SIGNATURE {
        true => name.start_byte().checked_sub(column)?,
        false => name.start_byte(),
    };
    let rest = text.get(start..)?;
    let rest = &rest[..rest.floor_char_boundary(4 * LONGEST_SIGNATURE)];
    let value = node.child_by_field_name("value").or_else(|| node.child_by_field_name("right"));
    let body = value.unwrap_or(node).child_by_field_name("body");
    let is_local = role == Role::Binding && rest.starts_with(char::is_whitespace);
    // In C, `struct point` without a body only uses the type.
    if body.is_none() && (is_local || node.kind().ends_with("_specifier")) {
        return None;
    }
    let head = body.and_then(|body| rest.get(..body.start_byte().checked_sub(start)?));
    let head = head.or_else(|| rest.lines().next())?;
    // A comment between the head and the body is no part of the signature.
    let is_comment = |line: &str| line.trim_start().starts_with("# ");
    let lines = head.lines().enumerate().take_while(|&(at, line)| at == 0 || !is_comment(line));
    let mut signature =
        Vec::from_iter(lines.flat_map(|(_, line)| line.split_whitespace())).join(" ");
    signature.truncate(signature.floor_char_boundary(LONGEST_SIGNATURE));
    Some(Symbol {
        name: text.get(name.byte_range())?.into(),
        signature: signature.trim_end_matches([' ', '{', ':', ';', ',']).into(),
        line: name.start_position().row as u32 + 1,
        is_member,
    })
}

fn name_of(mut node: Node) -> Option<Node> {
    while node.named_child_count() > 0 {
        let by_field = NAME_FIELDS.iter().find_map(|field| node.child_by_field_name(field));
        let is_wrapper = node.kind().ends_with("_declarator") || node.kind() == "destructor_name";
        node = by_field.or_else(|| node.named_child(0).filter(|_| is_wrapper))?;
    }
    (1..=LONGEST_SIGNATURE).contains(&node.byte_range().len()).then_some(node)
}
