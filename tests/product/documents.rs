//! Keeps the docs true to the code, and the code true to its architecture.

use std::fs;

use crate::{Desk, project};

fn text(name: &str) -> String {
    fs::read_to_string(project(name)).unwrap()
}

#[test]
fn the_references_list_every_key_column_and_part_as_the_code_declares_them() {
    let pages = ["pipelines", "datasets", "inputs", "channels", "schemes"];
    for (page, topic) in pages.into_iter().zip(["keys", "tables", "formats", "models", "schemes"]) {
        let listed = Desk::new().succeeds(&format!("list {topic} --markdown"));
        assert!(
            format!("{}\n", text(&format!("docs/{page}.md"))).contains(&format!("\n\n{}\n\n", listed.trim())),
            "docs/{page}.md has to hold what `lasthop list {topic} --markdown` prints"
        );
    }
}

/// Commands in `console` blocks start with `$ lasthop`, and run among the examples.
#[test]
fn the_commands_in_the_docs_run() {
    let desk = Desk::new();
    desk.succeeds("examples .");
    let pages = fs::read_dir(project("docs"))
        .unwrap()
        .map(|entry| entry.unwrap().path())
        .filter(|path| path.extension().is_some_and(|end| end == "md"));
    let mut count = 0;
    for page in pages.chain([project("README.md")]) {
        for line in fs::read_to_string(&page).unwrap().lines().filter_map(|line| line.strip_prefix("$ lasthop ")) {
            let (words, quoted) =
                line.split_once('"').map_or((line, None), |(words, rest)| (words, rest.strip_suffix('"')));
            let output = desk.command(words).args(quoted).output().unwrap();
            assert!(output.status.success(), "{}: {line}: {}", page.display(), String::from_utf8_lossy(&output.stderr));
            count += 1;
        }
    }
    assert!(count >= 10);
}

#[test]
fn imports_never_go_up_a_floor() {
    let architecture = text("docs/architecture.md");
    let floor = |module: &str| {
        let row = architecture
            .lines()
            .find(|line| line.split('|').nth(2).is_some_and(|cell| cell.contains(&format!("`{module}`"))));
        row.map(|row| row.split('|').nth(1).unwrap().trim().parse::<u8>().unwrap())
    };
    for file in glob::glob(&format!("{}/*/**/*.rs", project("src").display()))
        .unwrap()
        .chain(glob::glob(&format!("{}/*.rs", project("src").display())).unwrap())
        .flatten()
    {
        let module =
            file.strip_prefix(project("src")).unwrap().iter().next().unwrap().to_string_lossy().replace(".rs", "");
        let Some(own) = floor(&module) else {
            assert!(["lib", "main"].contains(&module.as_str()), "docs/architecture.md lacks `{module}`");
            continue;
        };
        for used in fs::read_to_string(&file)
            .unwrap()
            .split("crate::")
            .skip(1)
            .filter_map(|rest| rest.split(|letter: char| !letter.is_alphanumeric()).next())
        {
            assert!(floor(used).is_some_and(|floor| floor <= own), "{} uses `{used}`", file.display());
        }
    }
}
