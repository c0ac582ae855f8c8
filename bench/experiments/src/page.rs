//! docs/experiments.md, whose tables and plots the experiments fill in.

use crate::Result;
use ratewire_sim::plot::Plot;
use std::fs;
use std::path::PathBuf;

pub struct Page {
    docs: PathBuf,
    text: String,
}

impl Page {
    pub fn open(docs: PathBuf) -> Result<Self> {
        Ok(Self { text: fs::read_to_string(docs.join("experiments.md"))?, docs })
    }

    /// Prints a table, and puts it between `<!-- table: NAME -->` and `<!-- end -->`.
    pub fn table(&mut self, name: &str, headings: &[&str], rows: &[Vec<String>]) -> Result {
        let mut table =
            format!("| {} |\n|{}\n", headings.join(" | "), "---|".repeat(headings.len()));
        table.extend(rows.iter().map(|row| format!("| {} |\n", row.join(" | "))));
        println!("{name}\n{table}");
        let opening = format!("<!-- table: {name} -->\n");
        let missing = || format!("docs/experiments.md has no place for the table `{name}`");
        let start = self.text.find(&opening).ok_or_else(missing)? + opening.len();
        let length = self.text[start..].find("<!-- end -->").ok_or_else(missing)?;
        self.text.replace_range(start..start + length, &format!("\n{table}\n"));
        Ok(())
    }

    /// Writes docs/plots/NAME.svg.
    pub fn plot(&self, name: &str, plot: &Plot) -> Result {
        fs::create_dir_all(self.docs.join("plots"))?;
        Ok(fs::write(self.docs.join(format!("plots/{name}.svg")), plot.svg()?)?)
    }

    pub fn save(&self) -> Result {
        Ok(fs::write(self.docs.join("experiments.md"), &self.text)?)
    }
}
