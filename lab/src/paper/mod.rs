//! `fairmac-lab paper`: the figures of the paper, each as SVG and CSV.

mod figures;
mod runs;

use anyhow::Context;
use fairmac_protocol::Scheme;

pub use runs::PaperOptions;

pub fn write_figures(options: &PaperOptions) -> anyhow::Result<()> {
    std::fs::create_dir_all(&options.out).with_context(|| {
        format!("cannot make the folder {}; choose another --out", options.out.display())
    })?;
    let topologies = [5, 10, 20, 40].map(|stations| {
        options.typical_disc(stations, |disc| stations != 20 || figures::has_three_regions(disc))
    });
    options.save(figures::topologies(&topologies)?)?;
    for scheme in [Scheme::DecodeForward, Scheme::TwoHop] {
        options.save(figures::gain_by_snr(options, &topologies, scheme)?)?;
    }
    options.save(figures::gain_by_window(options)?)?;
    options.save(figures::gain_by_target_rate(options, &topologies[2])?)?;
    options.save(figures::headline(options)?)
}
