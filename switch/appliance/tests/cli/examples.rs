use crate::folder::{Folder, fenced_blocks, in_checkout};
use ratewire_config::Config;
use ratewire_config::load::Load;
use ratewire_config::network::Network;
use ratewire_config::yaml::{Kind, Source};

#[test]
fn every_example_is_admitted_and_survives_saving() {
    let folder = Folder::new();
    let paths =
        in_checkout("config/examples").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let examples: Vec<_> =
        paths.filter(|path| path.extension().is_some_and(|end| end == "yaml")).collect();
    assert!(examples.len() >= 4);
    for path in examples {
        let checked = folder.link("example.yaml", &path).run("check example.yaml");
        assert_eq!(checked.code, Some(0), "{}: {checked:?}", path.display());
        if Source::read(&path).unwrap().kind() == Some(Kind::Switch) {
            let config = Config::load(&path).unwrap();
            assert_eq!(Config::parse(&config.to_yaml().unwrap(), "saved"), Ok(config));
        }
    }
}

#[test]
fn every_whole_file_in_the_manual_is_read() {
    let pages = in_checkout("docs").read_dir().unwrap().map(|entry| entry.unwrap().path());
    let mut kinds = Vec::new();
    for page in pages.filter(|path| path.is_file()).chain([in_checkout("README.md")]) {
        for block in
            fenced_blocks(&page, "yaml").iter().filter(|block| block.starts_with("version:"))
        {
            let source = Source::new(block, &page.display().to_string());
            kinds.push(source.kind().unwrap());
            match source.kind().unwrap() {
                Kind::Switch => drop(Config::from_source(&source).unwrap()),
                Kind::Network => drop(Network::from_source(&source).unwrap()),
                Kind::Load => drop(Load::from_source(&source).unwrap()),
            }
        }
    }
    assert!([Kind::Switch, Kind::Network, Kind::Load].iter().all(|kind| kinds.contains(kind)));
}
