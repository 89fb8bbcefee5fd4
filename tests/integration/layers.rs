//! The folders of `src/` import only downward, at every depth.

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{read_dir, read_to_string};
use std::path::{Path, PathBuf};

/// By module, the siblings that it or anything within it imports.
type Imports = BTreeMap<PathBuf, BTreeSet<PathBuf>>;

fn is_module(path: &Path) -> bool {
    path.is_dir() || path.with_extension("rs").is_file()
}

fn words(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| !c.is_alphanumeric() && c != '_').filter(|word| !word.is_empty())
}

/// The child of `parent` that has this name, or from which `parent` exports it.
fn child(parent: &Path, name: &str) -> Option<PathBuf> {
    if is_module(&parent.join(name)) {
        return Some(parent.join(name));
    }
    let root =
        read_to_string(parent.join("mod.rs")).or(read_to_string(parent.join("lib.rs"))).ok()?;
    let uses = root.split(';').filter_map(|statement| Some(statement.rsplit_once("use ")?.1));
    let mut sources = uses.filter(|path| words(path).any(|word| word == name));
    sources.find_map(|path| {
        Some(parent.join(words(path).find(|&word| word != "self")?)).filter(|own| is_module(own))
    })
}

/// Each path that starts with `crate` or `super`, once for each word within its braces.
fn paths(code: &str) -> Vec<Vec<&str>> {
    let mut paths = Vec::new();
    for (at, _) in code.match_indices("crate::").chain(code.match_indices("super::")) {
        let length = code[at..].find(|c: char| !c.is_alphanumeric() && !"_:".contains(c)).unwrap();
        let (stem, rest) = code[at..].split_at(length);
        let ends = rest.strip_prefix('{').and_then(|list| list.split(';').next());
        match ends {
            _ if code[..at].ends_with("::") => {}
            Some(ends) => paths.extend(words(ends).map(|end| words(stem).chain([end]).collect())),
            None => paths.push(words(stem).collect()),
        }
    }
    paths
}

fn gather(path: &Path, imports: &mut Imports) {
    if path.to_string_lossy().ends_with("tests.rs") || path.ends_with("tests") {
        return;
    } else if path.is_dir() {
        return read_dir(path).unwrap().for_each(|entry| gather(&entry.unwrap().path(), imports));
    } else if path.extension().is_none_or(|extension| extension != "rs") {
        return;
    }
    let text = read_to_string(path).unwrap();
    let lines = text.split("#[cfg(test)]\nmod tests {").next().unwrap().lines();
    let code: String = lines
        .filter(|line| !line.trim_start().starts_with("//"))
        .flat_map(|line| [line, "\n"])
        .collect();
    let is_root = path.ends_with("mod.rs") || path.ends_with("lib.rs");
    let module = if is_root { path.parent().unwrap().into() } else { path.with_extension("") };
    for names in paths(&code) {
        let mut parent = module.clone();
        for name in names {
            parent = match name {
                "crate" => "src".into(),
                "super" => parent.parent().unwrap().into(),
                _ => {
                    let Some(target) = child(&parent, name) else { break };
                    if !module.starts_with(&target) {
                        let own = module.ancestors().find(|own| own.parent() == Some(&parent));
                        own.map(|own| imports.entry(own.into()).or_default().insert(target));
                        break;
                    }
                    target
                }
            };
        }
    }
}

fn imports() -> Imports {
    let mut imports = Imports::new();
    gather(Path::new("src"), &mut imports);
    assert!(
        imports[Path::new("src/commitment/search")].contains(Path::new("src/commitment/masters"))
    );
    imports
}

#[test]
fn no_folder_is_in_a_circle_of_imports() {
    let imports = imports();
    for folder in imports.keys().filter(|module| module.is_dir()) {
        let (mut reached, mut open) = (BTreeSet::new(), vec![folder]);
        while let Some(module) = open.pop() {
            for next in imports.get(module).into_iter().flatten() {
                assert!(next != folder, "{folder:?} leads to {module:?}, which imports it");
                open.extend(reached.insert(next).then_some(next));
            }
        }
    }
}

#[test]
fn the_top_folders_import_in_the_order_of_the_architecture_page() {
    let page = read_to_string("docs/architecture.md").unwrap();
    let place = |folder: &Path| {
        page.find(&format!("\n| `{}/` |", folder.file_name().unwrap().display())).unwrap()
    };
    for (folder, imported) in &imports() {
        if folder.is_dir() && folder.parent() == Some(Path::new("src")) {
            for other in imported.iter().filter(|other| other.is_dir()) {
                assert!(place(other) < place(folder), "{folder:?} imports {other:?}");
            }
        }
    }
}
