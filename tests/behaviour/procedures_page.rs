//! `docs/procedures.md` names only code and tests that exist.

use std::fs;
use std::path::Path;

#[test]
fn every_file_and_test_that_it_names_exists() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let page = fs::read_to_string(root.join("docs/procedures.md")).unwrap();
    let quoted = |cell: &str| {
        cell.split('`')
            .skip(1)
            .step_by(2)
            .map(str::to_owned)
            .collect::<Vec<_>>()
    };
    let mut tests = 0;
    for row in page.lines() {
        let [_, _, _, code, named, _] = row.split('|').collect::<Vec<_>>()[..] else {
            continue;
        };
        for file in quoted(code) {
            assert!(
                root.join("src/mcptt").join(&file).exists(),
                "no file {file}"
            );
        }
        for names in named
            .split(';')
            .map(quoted)
            .filter(|names| !names.is_empty())
        {
            let source =
                fs::read_to_string(root.join(format!("tests/behaviour/{}.rs", names[0]))).unwrap();
            for name in &names[1..] {
                assert!(source.contains(&format!("fn {name}(")), "no test {name}");
                tests += 1;
            }
        }
    }
    assert!(tests > 40, "the tables were not read");
}
