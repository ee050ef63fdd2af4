//! The languages whose symbols are read, and which syntax nodes define one.

use super::skeleton::Bodies;

/// How to read one language. The lists hold node kinds of its grammar, separated by spaces.
pub struct Language {
    pub extensions: &'static str,
    pub grammar: fn() -> tree_sitter::Language,
    /// Definitions that may hold further ones.
    pub containers: &'static str,
    /// Definitions whose inside is of no interest.
    pub leaves: &'static str,
    /// Assignments. They count at the top level, or when they name a function or class.
    pub bindings: &'static str,
    /// How to find the bodies that need no parsing, if functions are leaves.
    pub bodies: Option<Bodies>,
}

const SCRIPT_CONTAINERS: &str =
    "class_declaration function_declaration generator_function_declaration method_definition";
const TYPESCRIPT: Language = Language {
    extensions: "ts mts cts",
    grammar: || tree_sitter_typescript::LANGUAGE_TYPESCRIPT.into(),
    containers: "class_declaration function_declaration generator_function_declaration \
        method_definition abstract_class_declaration interface_declaration internal_module",
    leaves: "type_alias_declaration enum_declaration function_signature method_signature \
        abstract_method_signature",
    bindings: "variable_declarator assignment_expression pair public_field_definition",
    bodies: None,
};

pub const LANGUAGES: &[Language] = &[
    Language {
        extensions: "rs",
        grammar: || tree_sitter_rust::LANGUAGE.into(),
        containers: "mod_item trait_item impl_item enum_item",
        leaves: "function_item function_signature_item struct_item union_item type_item \
            const_item static_item macro_definition enum_variant",
        bindings: "",
        bodies: Some(Bodies::Braced),
    },
    Language {
        extensions: "py pyi",
        grammar: || tree_sitter_python::LANGUAGE.into(),
        containers: "class_definition",
        leaves: "function_definition",
        bindings: "assignment",
        bodies: Some(Bodies::Indented),
    },
    Language {
        extensions: "go",
        grammar: || tree_sitter_go::LANGUAGE.into(),
        containers: "type_spec",
        leaves: "function_declaration method_declaration method_elem type_alias const_spec var_spec",
        bindings: "",
        bodies: Some(Bodies::Braced),
    },
    Language {
        extensions: "js jsx mjs cjs",
        grammar: || tree_sitter_javascript::LANGUAGE.into(),
        containers: SCRIPT_CONTAINERS,
        leaves: "",
        bindings: "variable_declarator assignment_expression pair field_definition",
        bodies: None,
    },
    TYPESCRIPT,
    Language {
        extensions: "tsx",
        grammar: || tree_sitter_typescript::LANGUAGE_TSX.into(),
        ..TYPESCRIPT
    },
    Language {
        extensions: "java",
        grammar: || tree_sitter_java::LANGUAGE.into(),
        containers: "class_declaration interface_declaration enum_declaration record_declaration \
            annotation_type_declaration",
        leaves: "method_declaration constructor_declaration enum_constant",
        bindings: "",
        bodies: Some(Bodies::Braced),
    },
    Language {
        extensions: "cs",
        grammar: || tree_sitter_c_sharp::LANGUAGE.into(),
        containers: "class_declaration interface_declaration struct_declaration record_declaration",
        leaves: "method_declaration constructor_declaration property_declaration enum_declaration \
            delegate_declaration",
        bindings: "",
        bodies: Some(Bodies::Braced),
    },
    Language {
        extensions: "c",
        grammar: || tree_sitter_c::LANGUAGE.into(),
        containers: "",
        leaves: "function_definition function_declarator type_definition struct_specifier \
            union_specifier enum_specifier preproc_def preproc_function_def",
        bindings: "",
        bodies: Some(Bodies::Braced),
    },
    // A `.h` file may be either language, and this grammar reads both.
    Language {
        extensions: "cc cpp cxx h hh hpp hxx",
        grammar: || tree_sitter_cpp::LANGUAGE.into(),
        containers: "class_specifier struct_specifier",
        leaves: "function_definition function_declarator type_definition alias_declaration \
            union_specifier enum_specifier preproc_def preproc_function_def",
        bindings: "",
        bodies: Some(Bodies::Braced),
    },
    Language {
        extensions: "rb rake",
        grammar: || tree_sitter_ruby::LANGUAGE.into(),
        containers: "class module",
        leaves: "method singleton_method",
        bindings: "assignment",
        bodies: None,
    },
    Language {
        extensions: "php",
        grammar: || tree_sitter_php::LANGUAGE_PHP.into(),
        containers: "class_declaration interface_declaration trait_declaration enum_declaration",
        leaves: "function_definition method_declaration",
        bindings: "",
        bodies: Some(Bodies::Braced),
    },
];

/// The index in [`LANGUAGES`] of the language with this lower-case extension.
pub fn by_extension(extension: &str) -> Option<usize> {
    LANGUAGES.iter().position(|language| is_listed(language.extensions, extension))
}

/// Whether `word` is in a list that is separated by spaces.
pub fn is_listed(list: &str, word: &str) -> bool {
    list.split_ascii_whitespace().any(|listed| listed == word)
}
