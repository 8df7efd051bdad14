//! Each kind of kernel against its CPU twin, and a tuned run against an untuned one. The papers test the schemes; these
//! test a GPU and its driver, by a few steps on rough data and awkward sizes.

use super::{Evidence, Lab, Paper, shape::largest_difference};
use crate::{
    config::Problem,
    error::{Error, Result},
    gpu::Profile,
    real::PrecisionMode,
    run::{Assembly, Simulation, Target},
};

pub(crate) static TWINS: Paper = Paper {
    name: "against-cpu",
    cases: &[("agreement", agreement), ("picture", picture), ("tuning", tuning)],
    remarks: &[],
};

/// Unequal spacings, a wall of each kind, and no coefficient equal to 1.
const ROUGH: &str = "grid.boundary = ['no-flux', { dirichlet = [1, 0] }, 'periodic']\ninitial.phi = '0.2 + 0.7*noise'
    model = { equation = 'ch', kappa = 0.8, mobility = 1.2, potential_scale = 0.9 }
    time = { scheme = 'sbdf1', dt = 0.008, steps = 2 }";
const SPACINGS: [f64; 3] = [1.5, 1.8, 2.1];

const MEASURED: &str = "output.measures=['length_scale', 'interface_area']";
const DIFFERENCES: &str = "grid.derivatives=fd";
const TRANSFORMS: &[&str] = &[MEASURED, "model.noise=0.1"];
const STENCILS: &[&str] = &[MEASURED, DIFFERENCES, "time.scheme=euler", "model.source=sin(x + y*z)"];
const MIXED: &[&str] = &["compute.precision=mixed"];

/// The limits and the engine that a case's kernels are shaped for.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Shape {
    /// The device's own.
    Plain,
    /// See [`Profile::cramped`].
    Cramped,
    /// With so little workgroup memory that rows leave by an exchange in parts.
    InParts,
    /// The device takes both halves of the grid, as two ranks.
    TwoRanks,
}

/// Cases on [`ROUGH`]: the name, the cells, the overrides and the shape.
#[rustfmt::skip]
const ON_GRIDS: [(&str, &[usize], &[&str], Shape); 11] = [
    ("transforms", &[17, 5, 7], TRANSFORMS, Shape::Plain),
    ("transforms in slabs", &[17, 5, 7], TRANSFORMS, Shape::Cramped),
    ("transforms in f16", &[7, 3, 18], MIXED, Shape::InParts),
    ("stencils", &[9, 5, 7], STENCILS, Shape::Plain),
    ("stencils in slabs", &[9, 5, 7], STENCILS, Shape::Cramped),
    ("halos", &[9, 5, 7], STENCILS, Shape::TwoRanks),
    ("carried sweeps", &[7, 3, 9], &["grid.derivatives=compact", "grid.boundary=no-flux"], Shape::TwoRanks),
    ("means of blocks", &[9, 6, 15], &["model.equation=ac", "output.coarsen=3", "output.measures='euler_characteristic'"], Shape::Cramped),
    ("multigrid", &[21, 13, 11], &[MEASURED, DIFFERENCES, "time.scheme=convex-splitting", "grid.solid=noise > 0.8"], Shape::Plain),
    ("Chebyshev steps round a solid", &[9, 5, 7], &[DIFFERENCES, "time.scheme=rkc2", "time.dt=0.3", "grid.solid=noise > 0.6", "model.mobility='1.2 - phi^2'"], Shape::Cramped),
    ("a narrow band", &[11, 9, 10], &[MEASURED, DIFFERENCES, "time.scheme=saulyev", "time.narrow_band=true", "grid.boundary=no-flux"], Shape::Plain),
];

/// Cases with the lines of a real job, and enough of them to keep a card's workgroups racing.
#[rustfmt::skip]
const ON_LARGE_GRIDS: [(&str, &[usize], &[&str], Shape); 4] = [
    ("lines of 256 cells", &[256, 12, 256], &[], Shape::Plain),
    ("lines of 1024 cells", &[6, 1024, 512], &[], Shape::Plain),
    ("lines of 256 cells in f16", &[256, 256, 12], MIXED, Shape::Plain),
    ("large stencils", &[130, 70, 90], STENCILS, Shape::Plain),
];

/// Cases with configs of their own.
const OTHERS: [(&str, &str); 9] = [
    (
        "disorientations",
        "grid.cells = [19, 17]\ninitial.phase = { voronoi = 12 }\ntime = { dt = 0.15, steps = 5 }
        model = { equation = 'polycrystal', boundary_energy = '0.6 + angle/150', mobility = 'exp(-angle/40)' }",
    ),
    (
        "a polycrystal",
        "grid = { cells = [11, 7, 9], boundary = ['no-flux', 'periodic', 'periodic'], solid = 'noise > 0.9' }
        model = { equation = 'polycrystal', mobility = '0.8 + x/50', nucleation = { rate = 0.02, radius = 2 } }
        initial = { phase = { voronoi = 12 }, grains = \"id,stored_energy\\n1,0.4\\n4,0.2\\n5,0.5\\n9,0.3\" }
        time = { dt = 0.12, steps = 5 }",
    ),
    (
        "operators and solves",
        "grid = { cells = [9, 7, 6], boundary = [{ dirichlet = { psi = [0, 1] } }, 'no-flux', 'periodic'], solid = 'noise > 0.7' }
         model = { equation = 'system', field = [{ name = 'u', rate = 'div(face(norm(grad(u))*grad(u))) + psi - mean(u)' }, \
         { name = 'psi', solve = 'div(harmonic(2 + u)*grad(psi)) + u' }] }
         initial.u = 'noise'\ntime = { scheme = 'euler', dt = 0.01, steps = 2 }",
    ),
    (
        "tridiagonal solves",
        "grid = { cells = [24], size = 1.2, boundary = 'no-flux', derivatives = 'fd' }
         model = { equation = 'scft', chi_n = [14, 15], fraction = 0.4, contour_steps = 10, relax_box = true, \
         propagator = 'crank-nicolson', positions = 'x + 0.05*sin(pi*x/1.2)' }
         initial = { w_a = '3*noise', w_b = '2*noise' }\ntime = { history = 3, steps = 1 }",
    ),
    (
        "refined blocks",
        "grid = { cells = [8, 12, 4], size = [32, 40, 20], refine = { levels = 2, threshold = 0.3 }, \
         boundary = ['no-flux', 'periodic', { dirichlet = [-1, -0.9] }] }\nmodel.equation = 'ac'
         initial.phi = 'tanh(4 - sqrt((x - 6)^2 + (y - 3)^2 + (z - 7)^2))'\ntime = { scheme = 'sbdf2', dt = 0.4, steps = 2 }",
    ),
    (
        "fluxes between refined blocks",
        "grid = { cells = [16, 12], size = [80, 56], refine = { levels = 2, threshold = 0.3 }, boundary = ['no-flux', 'periodic'] }
         model = { equation = 'multiphase-cahn-hilliard', components = 3, mobility = '1 + c1^2' }
         initial = { c1 = '0.45 + 0.4*tanh(6 - hypot(x - 12, y - 9))', c2 = '0.07 + 0.05*sin(x/9)' }
         time = { scheme = 'rkc2', dt = 0.1, steps = 2 }",
    ),
    (
        "a refined film",
        "grid = { cells = [16, 8], size = [60, 24], refine = { levels = 2, threshold = 0.03 }, \
         boundary = [{ dirichlet = [1, 0.5] }, 'periodic'] }\nmodel = { equation = 'thin-film', normal_gravity = 0.2 }
         initial.height = '0.75 + 0.015*sin(pi*y/12) - 0.25*tanh(x - 14 + 3*cos(pi*y/12))'
         time = { scheme = 'backward-euler', dt = 0.5, steps = 2 }",
    ),
    (
        "triangles",
        "grid = { surface = 'cube', size = 9, cells = 5 }\nmodel.equation = 'ac'\ninitial.phi = '0.2 + 0.7*noise'
         time = { scheme = 'lie', dt = 0.3, steps = 2 }",
    ),
    (
        "eleven fields",
        "grid.cells = [7, 5, 3]\nmodel = { equation = 'multiphase-cahn-hilliard', components = 11 }
         initial.phase = '1 + floor(5.5*(1 + noise))'\ntime = { scheme = 'sbdf1', dt = 0.01, steps = 2 }",
    ),
];

/// A problem that tests some kinds of kernel.
pub(crate) struct Twin {
    pub name: &'static str,
    pub problem: Problem,
    pub shape: Shape,
}

impl Twin {
    /// Small cases, which use every file under `shaders` if they run with both engines.
    pub fn sample() -> Result<Vec<Self>> {
        let other = |(name, config)| Ok(Self { name, problem: Problem::from_toml(config)?, shape: Shape::Plain });
        ON_GRIDS.into_iter().map(Self::on_grid).chain(OTHERS.into_iter().map(other)).collect()
    }

    fn on_grid((name, cells, overrides, shape): (&'static str, &[usize], &[&str], Shape)) -> Result<Self> {
        let mut problem = rough(cells, overrides)?;
        problem.compute.ranks = if shape == Shape::TwoRanks { 2 } else { 1 };
        Ok(Self { name, problem, shape })
    }

    /// The `gpu` with the limits of this case.
    pub fn shaped(&self, gpu: &Target) -> Result<Target> {
        let Target::Gpu(adapter, own) = gpu else { unreachable!("the twins are only run on a GPU") };
        let profile = match self.shape {
            Shape::Plain | Shape::TwoRanks => *own,
            Shape::Cramped => own.cramped(&Assembly::first(&self.problem)?.plan),
            Shape::InParts => Profile { workgroup_bytes: 48, ..*own },
        };
        Ok(Target::Gpu(adapter.clone(), profile))
    }

    /// The most by which the field or a measure differs between `target` and the CPU.
    pub fn difference(&self, target: &Target) -> Result<f64> {
        Ok(largest_difference(&self.outcome(target)?, &self.outcome(&Target::Cpu)?))
    }

    pub fn tolerance(&self) -> f64 {
        let rounding = 40.0 * f64::from(f32::EPSILON);
        match self.problem.compute.mode {
            // Where the two round to different neighbours in f16, they part by that much.
            PrecisionMode::Mixed => 2f64.powi(-10),
            // A melt's mixing multiplies rounding by chi N.
            _ if self.problem.model.equation.is_static => 15.0 * rounding,
            _ => rounding,
        }
    }

    /// The field at the end, and then the measures. `asinh` makes the errors of large measures relative.
    fn outcome(&self, target: &Target) -> Result<Vec<f64>> {
        let mut simulation = Simulation::start(&self.problem, target)?;
        simulation.finish()?;
        let mean = simulation.diagnostics()?.mean;
        let readings = simulation.measure(mean)?.0.into_iter().filter(|reading| reading.0 != "iterations");
        // An angle comes from the rise across one cell, so only in radians does it round as the field does.
        let readings = readings.map(|(name, value)| if name == "contact_angle" { value.to_radians() } else { value });
        Ok(simulation.frame_field()?.into_iter().chain(readings.map(f64::asinh)).collect())
    }
}

fn rough(cells: &[usize], overrides: &[&str]) -> Result<Problem> {
    let size: Vec<f64> = cells.iter().zip(SPACINGS).map(|(&cells, spacing)| cells as f64 * spacing).collect();
    let text = format!("grid.cells = {cells:?}\ngrid.size = {size:?}\n{ROUGH}");
    let overrides: Vec<String> = overrides.iter().map(|&text| text.to_owned()).collect();
    Problem::from_bytes("twins", text.as_bytes(), &overrides)
}

fn agreement(lab: &Lab) -> Result<()> {
    let large = ON_LARGE_GRIDS.into_iter().map(Twin::on_grid).collect::<Result<Vec<_>>>()?;
    for twin in Twin::sample()?.into_iter().chain(large) {
        match twin.shaped(lab.target()).and_then(|target| twin.difference(&target)) {
            Ok(difference) => lab.at_most(Evidence::Regression, twin.name, difference, twin.tolerance()),
            Err(error) => lab.fail(twin.name, error),
        }
    }
    Ok(())
}

/// The most of a picture's numbers that may differ visibly. Those lie on outlines, where a ray grazes the surface.
pub(crate) const MOST_MISSES: f64 = 0.002;

/// The share of the numbers in a picture of a wavy solid that differ from the CPU's by more than 2 in 255.
pub(crate) fn misses_in_a_picture(gpu: &Target) -> Result<f64> {
    let wavy = ["initial.phi=sin(x/3)*cos(y/4) + sin(z/3)/2", "output.picture_size=131"];
    let problem = rough(&[9, 7, 5], &[STENCILS, &wavy].concat())?;
    let pixels = |target: &Target| {
        let file = Simulation::start(&problem, target)?.picture()?.unwrap_or_default();
        let picture = image::load_from_memory(&file).map_err(|cause| Error::Failure(cause.to_string()))?;
        Ok::<_, Error>(picture.into_bytes())
    };
    let found = pixels(gpu)?;
    let expected = pixels(&Target::Cpu)?;
    let matches = found.iter().zip(&expected).filter(|(found, expected)| found.abs_diff(**expected) <= 2).count();
    Ok(1.0 - matches as f64 / expected.len() as f64)
}

fn picture(lab: &Lab) -> Result<()> {
    lab.at_most(Evidence::Regression, "share that differs", misses_in_a_picture(lab.target())?, MOST_MISSES);
    Ok(())
}

/// Tuning takes steps with each option in turn. The grid is too small for a plain run to be tuned.
fn tuning(lab: &Lab) -> Result<()> {
    let splitting = ["model.equation=ac", "time.scheme=strang"];
    let cases = [("sbdf1", &[][..]), ("sbdf1 in f16", MIXED), ("strang", &splitting), ("euler", STENCILS)];
    for (name, overrides) in cases {
        let problem = rough(&[256, 20, 64], overrides)?;
        let mut tuned = Simulation::start(&problem, lab.target())?;
        let options = tuned.tune()?.len();
        if options == 0 {
            return Err(Error::Failure(format!("`{name}` has no option to try")));
        }
        let mut plain = Simulation::start(&problem, lab.target())?;
        plain.advance(tuned.diagnostics()?.step)?;
        let difference = largest_difference(&tuned.field()?, &plain.field()?);
        lab.at_most(Evidence::Exact, format!("{name}, after {options} options"), difference, 0.0);
    }
    Ok(())
}
