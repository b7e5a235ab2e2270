//! No source file depends, through any others, on itself.
//!
//! A file depends on the one that defines an item that it names. Re-exports are followed and are no
//! dependency themselves. Test modules do not count.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};

use proc_macro2::{Delimiter, TokenStream, TokenTree};

/// A path of names, such as `radio::live`.
type Names = Vec<String>;

#[derive(Default)]
struct Module {
    /// Every path that the file mentions, outside its re-exports.
    mentions: Vec<Names>,
    /// What each name that it imports or re-exports stands for.
    aliases: BTreeMap<String, Names>,
}

/// The files of a crate, by their path from its root.
struct Crate(BTreeMap<Names, Module>);

fn is_punct(token: Option<&TokenTree>, wanted: char) -> bool {
    matches!(token, Some(TokenTree::Punct(punct)) if punct.as_char() == wanted)
}

/// Reads `a::b` or `a::{b, c::d as e}`. Returns each path with its name here, and the tokens used.
fn read_paths(tokens: &[TokenTree], mut path: Names) -> (Vec<(String, Names)>, usize) {
    let mut used = 0;
    loop {
        match tokens.get(used) {
            Some(TokenTree::Ident(name)) if name == "self" && !path.is_empty() => {}
            Some(TokenTree::Ident(name)) => path.push(name.to_string()),
            Some(TokenTree::Group(list)) if list.delimiter() == Delimiter::Brace => {
                let list: Vec<_> = list.stream().into_iter().collect();
                let items =
                    list.split(|token| is_punct(Some(token), ',')).filter(|item| !item.is_empty());
                return (
                    items.flat_map(|item| read_paths(item, path.clone()).0).collect(),
                    used + 1,
                );
            }
            _ => return (vec![("*".into(), path)], used.max(1)),
        }
        used += 1;
        if !(is_punct(tokens.get(used), ':') && is_punct(tokens.get(used + 1), ':')) {
            let name = match &tokens[used..] {
                [TokenTree::Ident(word), new, ..] if word == "as" => new.to_string(),
                _ => path[path.len() - 1].clone(),
            };
            return (vec![(name, path)], used);
        }
        used += 2;
    }
}

impl Module {
    fn scan(&mut self, stream: TokenStream) {
        let tokens: Vec<_> = stream.into_iter().collect();
        let ends_item = |token: &TokenTree| {
            is_punct(Some(token), ';')
                || matches!(token, TokenTree::Group(body) if body.delimiter() == Delimiter::Brace)
        };
        let (mut at, mut is_public) = (0, false);
        while let Some(token) = tokens.get(at) {
            at += 1;
            is_public &= !ends_item(token);
            match token {
                TokenTree::Group(group) if group.stream().to_string() == "cfg (test)" => {
                    at += tokens[at..].iter().position(ends_item).unwrap_or(0) + 1;
                }
                TokenTree::Group(group) => self.scan(group.stream()),
                TokenTree::Ident(word) if word == "pub" => is_public = true,
                TokenTree::Ident(word) if word == "use" && !is_punct(tokens.get(at), '<') => {
                    let (paths, used) = read_paths(&tokens[at..], Vec::new());
                    at += used;
                    if !is_public {
                        self.mentions.extend(paths.iter().map(|(_, path)| path.clone()));
                    }
                    self.aliases.extend(paths);
                }
                TokenTree::Ident(word) => {
                    let (paths, used) = read_paths(&tokens[at - 1..], Vec::new());
                    at += used - 1;
                    // A lone name counts if it is a type that this file re-exports.
                    let is_type = word.to_string().starts_with(char::is_uppercase);
                    let paths = paths.into_iter().map(|(_, path)| path);
                    self.mentions.extend(paths.filter(|path| path.len() > 1 || is_type));
                }
                _ => {}
            }
        }
    }
}

impl Crate {
    fn new(files: impl IntoIterator<Item = (PathBuf, String)>) -> Self {
        let module = |(file, text): (PathBuf, String)| {
            let mut path: Names =
                file.with_extension("").iter().map(|part| part.display().to_string()).collect();
            path.pop_if(|last| ["mod", "lib", "main"].contains(&last.as_str()));
            let mut module = Module::default();
            if !path.iter().any(|part| part == "tests") {
                module.scan(text.parse().unwrap_or_else(|_| panic!("cannot read {file:?}")));
            }
            (path, module)
        };
        Self(files.into_iter().map(module).collect())
    }

    /// The file that defines what `path` means in the file `here`.
    fn resolve(&self, mut here: Names, path: &[String], hops_left: u8) -> Names {
        for (position, name) in path.iter().enumerate() {
            let child = [&here[..], std::slice::from_ref(name)].concat();
            match name.as_str() {
                "crate" => here.clear(),
                "super" => drop(here.pop()),
                "self" => {}
                _ if self.0.contains_key(&child) => here = child,
                _ => {
                    let alias = self.0.get(&here).and_then(|module| module.aliases.get(name));
                    let Some(meaning) = alias.filter(|_| hops_left > 0) else { break };
                    let whole = [meaning, &path[position + 1..]].concat();
                    return self.resolve(here, &whole, hops_left - 1);
                }
            }
        }
        here
    }

    /// Each dependency that is part of a cycle.
    fn cycles(&self) -> Vec<String> {
        let needs = |(file, module): (&Names, &Module)| {
            let files = module.mentions.iter().map(|path| self.resolve(file.clone(), path, 8));
            (file.clone(), files.filter(|other| other != file).collect())
        };
        let graph: BTreeMap<Names, BTreeSet<Names>> = self.0.iter().map(needs).collect();
        let reaches = |from: &Names, goal: &Names| {
            let (mut seen, mut open) = (BTreeSet::new(), vec![from]);
            while let Some(file) = open.pop() {
                open.extend(
                    graph.get(file).into_iter().flatten().filter(|&next| seen.insert(next)),
                );
            }
            seen.contains(goal)
        };
        let edges = graph.iter().flat_map(|(from, needed)| needed.iter().map(move |to| (from, to)));
        let circular = edges.filter(|(from, to)| reaches(to, from));
        circular.map(|(from, to)| format!("/{} -> /{}", from.join("/"), to.join("/"))).collect()
    }
}

fn entries(directory: &Path) -> impl Iterator<Item = PathBuf> + use<> {
    fs::read_dir(directory).into_iter().flatten().map(|entry| entry.unwrap().path())
}

fn sources(root: &Path, path: &Path) -> Vec<(PathBuf, String)> {
    if path.extension().is_some_and(|kind| kind == "rs") {
        return vec![(path.strip_prefix(root).unwrap().into(), fs::read_to_string(path).unwrap())];
    }
    entries(path).flat_map(|inner| sources(root, &inner)).collect()
}

#[test]
fn no_crate_has_an_import_cycle() {
    let repository = Path::new(env!("CARGO_MANIFEST_DIR"));
    let folders = entries(repository).chain(entries(&repository.join("common")));
    let crates: Vec<_> = folders.filter(|folder| folder.join("Cargo.toml").exists()).collect();
    assert!(crates.len() > 5);
    let mut found = BTreeMap::new();
    for folder in crates {
        let (name, root) = (folder.file_name().unwrap().display().to_string(), folder.join("src"));
        let cycles = Crate::new(sources(&root, &root)).cycles();
        if !cycles.is_empty() {
            found.insert(name, cycles);
        }
    }
    assert!(found.is_empty(), "move what these files share into a file of its own: {found:#?}");
}

#[test]
fn a_cycle_is_found_however_it_is_written() {
    let cycles = |parent: &str, child: &str| {
        let root = "mod a; mod b; pub use a::A;";
        let files =
            [("lib.rs", root), ("a/mod.rs", parent), ("a/c.rs", child), ("b.rs", "use crate::A;")];
        Crate::new(files.map(|(file, text)| (file.into(), text.into()))).cycles().len()
    };
    assert_eq!(cycles("use c::C;", ""), 0);
    assert_eq!(cycles("use c::C;", "use super::{A, Other};"), 2);
    assert_eq!(cycles("fn f() { c::g() }", "fn g() { crate::b::h() }"), 3);
    assert_eq!(cycles("pub use c::C; struct A(C);", "use crate::A as B;"), 2);
    assert_eq!(cycles("pub use c::C;", "use super::*;"), 0);
    assert_eq!(cycles("use c::C;", "#[cfg(test)] mod tests { use crate::A; }"), 0);
}
