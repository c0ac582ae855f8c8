use crate::folder::{Folder, in_checkout};
use ratewire_config::{Config, yaml::Source};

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
        if Source::read(&path).unwrap().has_key("ports") {
            let config = Config::load(&path).unwrap();
            assert_eq!(Config::parse(&config.to_yaml().unwrap(), "saved"), Ok(config));
        }
    }
}
