//! The kernel of a pass along an axis: load, transforms and stages in order, then the sink.

use super::{
    access::Access,
    code::{Code, Direction, Value},
    dispatch::Kernel,
    engine::{self, Engine},
    launch::GridLaunch,
    module::Module,
    position::Position,
    resource::{Resource, table_offsets},
    subgroup::Subgroup,
    twiddles::Twiddles,
    workgroup::Workgroup,
};
use crate::{
    formula::{Var, wgsl},
    gpu::{layout::Layout, profile::Profile},
    grid::{AXIS_NAMES, Axis, Boundary},
    plan::{Field, Op, Pass, Plan, Pointwise, Sink, basis},
};

pub(super) fn kernel(
    plan: &Plan,
    pass: &Pass,
    axis: usize,
    is_in_step: bool,
    layout: &Layout,
    profile: &Profile,
    twiddles: &mut Twiddles,
) -> Kernel {
    let mut module = Module::for_pass(plan, pass, layout, GridLaunch::MEMBERS);
    module.constant("AXIS", axis);
    module.constant("LENGTH", plan.axes[axis].cells);
    module.bind("twiddles", "Stored", Resource::Twiddles, false);
    module.include(include_str!("../../../shaders/fft/lines.wgsl"));
    module.add_stored_pairs(profile.packs_words(plan.precision));

    let has_halves = pass.fields().into_iter().any(|field| plan.is_half(field));
    if has_halves {
        module.include(include_str!("../../../shaders/fft/halves.wgsl"));
    }

    if let Some(engine) = Subgroup::new(axis, is_in_step, layout, profile).filter(|_| !has_halves) {
        let mut code = Code::new(twiddles, true);
        Line { plan, pass, axis, layout, engine: &engine }.write(&mut module, &mut code);
        engine.finish(module, &code)
    } else {
        let engine = Workgroup::new(axis, pass, layout, profile);
        let mut code = Code::new(twiddles, false);
        Line { plan, pass, axis, layout, engine: &engine }.write(&mut module, &mut code);
        engine.finish(module, &code, layout)
    }
}

/// Whether the values being carried are those of cells or of modes.
#[derive(Clone, Copy, PartialEq)]
enum Side {
    Cells,
    Modes,
}

/// Writes the code that takes a pair of lines through a pass.
struct Line<'a> {
    plan: &'a Plan,
    pass: &'a Pass,
    axis: usize,
    layout: &'a Layout,
    engine: &'a dyn Engine,
}

impl Line<'_> {
    fn grid_axis(&self) -> Axis {
        self.plan.axes[self.axis]
    }

    /// The side before each op, and after the last.
    fn sides(&self) -> Vec<Side> {
        let first_transform = self.pass.ops.iter().find(|op| !matches!(op, Op::Map(_)));
        let mut sides =
            vec![if matches!(first_transform, Some(Op::Inverse | Op::Mirror)) { Side::Modes } else { Side::Cells }];
        for op in &self.pass.ops {
            sides.push(match op {
                Op::Forward | Op::Mirror => Side::Modes,
                Op::Inverse => Side::Cells,
                Op::Map(_) => sides[sides.len() - 1],
            });
        }
        sides
    }

    /// Whether, along rows, a field is moved two numbers at a time, wherever the pass touches it.
    fn is_by_twos(&self, field: Field) -> bool {
        let pass = self.pass;
        let sides = self.sides();
        let reads = |stage: &Pointwise| stage.program.inputs().any(|var| var == Var::Field(field.0));
        let touches = |op: &Op| matches!(op, Op::Map(stage) if stage.assigns.contains(&field) || reads(stage));
        let in_stages = pass.ops.iter().zip(&sides).filter(|(op, _)| touches(op)).map(|(_, side)| side);
        let at_load = sides.first().filter(|_| pass.source == field);
        let at_store = sides.last().filter(|_| pass.sink == Sink::Field(field));
        in_stages.chain(at_load).chain(at_store).all(|side| match side {
            Side::Modes => self.engine.has_adjacent_modes(),
            Side::Cells => self.grid_axis().boundary == Boundary::Periodic && self.engine.adjacent_cells().is_some(),
        })
    }

    fn access(&self, field: Field) -> Access {
        let name = super::module::buffer_name(self.plan, field);
        Access::new(name, Some(field), self.axis, self.layout, self.is_by_twos(field), self.plan.is_half(field))
    }

    /// The cells in which a field is loaded and stored, if they are not the natural ones.
    fn traded_cells(&self, field: Field, side: Side) -> Option<Vec<Position>> {
        self.engine.adjacent_cells().filter(|_| side == Side::Cells && self.is_by_twos(field))
    }

    fn load(&self, code: &mut Code, field: Field, side: Side, indices: &[Position]) -> Vec<Value> {
        let Some(cells) = self.traded_cells(field, side) else { return self.access(field).load(code, indices) };
        let loaded = self.access(field).load(code, &cells);
        self.engine.trade(code, &loaded)
    }

    fn store(&self, code: &mut Code, field: Field, side: Side, indices: &[Position], values: &[Value]) {
        let Some(cells) = self.traded_cells(field, side) else {
            return self.access(field).store(code, indices, values);
        };
        let traded = self.engine.trade(code, values);
        self.access(field).store(code, &cells, &traded);
    }

    fn write(&self, module: &mut Module, code: &mut Code) {
        let pass = self.pass;
        let sides = self.sides();
        for field in pass.fields() {
            self.access(field).bind(module, pass.writes().contains(&field));
        }

        code.begin_phase(if sides[0] == Side::Cells { self.engine.natural_tasks() } else { self.engine.mode_tasks() });
        let indices = self.indices(code, sides[0]);
        let mut values = self.load(code, pass.source, sides[0], &indices);
        let mut stages = 0;
        // A stage that ends the pass stores each batch itself, which frees its registers.
        let early_sink = match (pass.ops.last(), pass.sink) {
            (Some(Op::Map(_)), Sink::Field(field)) if !self.plan.is_half(field) => Some(field),
            _ => None,
        };
        for (op, &side) in pass.ops.iter().zip(&sides) {
            values = match op {
                Op::Forward => self.forward(code, values),
                Op::Inverse => self.inverse(code, &values),
                Op::Mirror => self.engine.mirrored(code, &values),
                Op::Map(stage) => {
                    stages += 1;
                    self.map(
                        code,
                        (stage, stages - 1),
                        side,
                        &values,
                        early_sink.filter(|_| stages == pass.stages().count()),
                    )
                }
            };
        }

        let indices = self.indices(code, sides[sides.len() - 1]);
        match pass.sink {
            _ if early_sink.is_some() => (),
            Sink::Field(field) if self.axis == 0 && self.plan.is_half(field) => {
                assert!(sides[sides.len() - 1] == Side::Modes, "rows are only stored in f16 as modes");
                let (indices, values) = self.engine.by_twos(code, &values);
                self.access(field).store(code, &indices, &values);
            }
            Sink::Field(field) => self.store(code, field, sides[sides.len() - 1], &indices, &values),
            Sink::Window => {
                let window = Access::new("window".into(), None, self.axis, self.layout, false, false);
                window.bind(module, true);
                window.store(code, &indices, &values);
            }
            Sink::Reduce | Sink::Nothing => (),
        }
    }

    /// The positions of the registers in the natural arrangement; see [`Engine`].
    fn natural(&self) -> Vec<Position> {
        engine::natural(self.grid_axis().cells, self.engine.natural_tasks())
    }

    /// Where along the line, in memory and in tables, each register's value belongs.
    fn indices(&self, code: &mut Code, side: Side) -> Vec<Position> {
        let axis = self.grid_axis();
        let cell = |position: Position| {
            let [first, last] = position.range;
            let cells = [first, last, (axis.cells / 2).clamp(first, last), ((axis.cells - 1) / 2).clamp(first, last)]
                .map(|at| basis::cell_of(&axis, at));
            let range = [cells.into_iter().fold(usize::MAX, usize::min), cells.into_iter().fold(0, usize::max)];
            Position { index: format!("cell_between_walls({})", position.index), range, ..position }
        };
        match side {
            Side::Modes => self.engine.modes(code),
            Side::Cells if axis.boundary == Boundary::Periodic => self.natural(),
            Side::Cells => self.natural().into_iter().map(cell).collect(),
        }
    }

    /// Negates the odd cells, if the boundary asks for it; they come second in the FFT's order.
    fn alternate(&self, code: &mut Code, values: Vec<Value>) -> Vec<Value> {
        let axis = self.grid_axis();
        if !basis::alternates(&axis) {
            return values;
        }
        let signed = |(value, position): (&Value, Position)| match position.range.map(|at| 2 * at >= axis.cells) {
            [false, false] => value.clone(),
            [true, true] => code.value(format!("-{value}")),
            _ => code.value(format!("select({value}, -{value}, 2 * {} >= LENGTH)", position.index)),
        };
        values.iter().zip(self.natural()).map(signed).collect()
    }

    /// Applies `untangle` or `tangle` of `lines.wgsl` to every mode.
    fn mix(&self, code: &mut Code, values: &[Value], function: &str, scale: f64) -> Vec<Value> {
        let axis = self.grid_axis();
        let modes = self.engine.modes(code);
        let mirrored = self.engine.mirrored(code, values);
        let mix = |((value, mirror), mode): ((&Value, &Value), &Position)| {
            let twiddle = match axis.boundary {
                Boundary::Periodic => "complex(0.5)".into(),
                _ => code
                    .lookup(format!("basis {}", axis.cells), axis.cells, mode, move |mode| basis::twiddle(&axis, mode)),
            };
            let twiddle = code.per_task(format!("{twiddle} * {}", wgsl::literal(scale)));
            code.value(format!("{function}({value}, {mirror}, {twiddle})"))
        };
        values.iter().zip(&mirrored).zip(&modes).map(mix).collect()
    }

    fn forward(&self, code: &mut Code, values: Vec<Value>) -> Vec<Value> {
        let cells = self.grid_axis().cells;
        let signed = self.alternate(code, values);
        let spectrum = engine::dft(self.engine, code, cells, signed, Direction::Forward);
        self.mix(code, &spectrum, "untangle", 1.0 / cells as f64)
    }

    fn inverse(&self, code: &mut Code, values: &[Value]) -> Vec<Value> {
        let spectrum = self.mix(code, values, "tangle", 1.0);
        let signed = engine::dft(self.engine, code, self.grid_axis().cells, spectrum, Direction::Inverse);
        self.alternate(code, signed)
    }

    /// What a stage's input is in each register, for both lines.
    fn input(&self, code: &mut Code, var: Var, side: Side, indices: &[Position], values: &[Value]) -> Vec<Value> {
        match var {
            Var::Field(field) => self.load(code, Field(field), side, indices),
            Var::Table(table) => {
                let offset = table_offsets(self.plan)[table];
                let axis = self.plan.tables[table].axis;
                let entry = |line: &str| format!("tables[{offset} + pair.cell_{line}.{}]", AXIS_NAMES[axis]);
                let load = |position: &Position| match axis == self.axis {
                    true => code.per_task(format!("complex(tables[{offset} + {}])", position.index)),
                    false if self.axis > 0 && axis > 0 => code.per_pair(format!("complex({})", entry("a"))),
                    false => code.per_pair(format!("complex({}, {})", entry("a"), entry("b"))),
                };
                indices.iter().map(load).collect()
            }
            Var::Noise(draw) => {
                let unit = [0, 1, 2].map(|axis| u32::from(axis == self.axis).to_string()).join(", ");
                let both = |position: &Position| {
                    let [a, b] = ["a", "b"]
                        .map(|line| format!("noise(pair.cell_{line} + vec3u({unit}) * ({}), {draw})", position.index));
                    code.value(format!("complex({a}, {b})"))
                };
                indices.iter().map(both).collect()
            }
            _ => values.to_vec(),
        }
    }

    /// Runs a stage, which comes with its number, on every register. It takes a batch at a time, and stores that in any `sink`.
    fn map(
        &self,
        code: &mut Code,
        stage: (&Pointwise, usize),
        side: Side,
        values: &[Value],
        sink: Option<Field>,
    ) -> Vec<Value> {
        let indices = self.indices(code, side);
        let fields = stage.0.program.inputs().filter(|var| matches!(var, Var::Field(_))).count();
        let batch = self.engine.batch(fields).unwrap_or(values.len());
        let run = |(indices, values): (&[Position], &[Value])| {
            let results = self.map_batch(code, stage, side, indices, values);
            sink.into_iter().for_each(|sink| self.store(code, sink, side, indices, &results));
            results
        };
        indices.chunks(batch).zip(values.chunks(batch)).flat_map(run).collect()
    }

    /// Runs a stage on some registers, and stores or tallies its further outputs.
    fn map_batch(
        &self,
        code: &mut Code,
        (stage, number): (&Pointwise, usize),
        side: Side,
        indices: &[Position],
        values: &[Value],
    ) -> Vec<Value> {
        let inputs: Vec<Vec<Value>> =
            wgsl::arguments(&stage.program).map(|var| self.input(code, var, side, indices, values)).collect();
        let call = |register: usize| {
            ["x", "y"].map(|line| {
                let arguments: Vec<String> = inputs.iter().map(|input| format!("{}.{line}", input[register])).collect();
                code.value(format!("stage_{number}({})", arguments.join(", ")))
            })
        };
        let results: Vec<[Value; 2]> = (0..values.len()).map(call).collect();
        if self.pass.sink == Sink::Reduce && number + 1 == self.pass.stages().count() {
            tally(code, indices, &results, [0, 1, 0]);
            return values.to_vec();
        } else if stage.tallies {
            tally(code, indices, &results, [1, 2, 3].map(|later| stage.assigns.len() + later));
        }
        let output = |code: &mut Code, index: usize| -> Vec<Value> {
            results.iter().map(|[a, b]| code.value(format!("complex({a}[{index}], {b}[{index}])"))).collect()
        };
        for (index, &field) in stage.assigns.iter().enumerate() {
            let assigned = output(code, index + 1);
            self.store(code, field, side, indices, &assigned);
        }
        output(code, 0)
    }
}

/// Adds some `outputs` of a stage to `totals`: two to the sums, and one to the extremes. Adding pairwise keeps rounding
/// small.
fn tally(code: &mut Code, indices: &[Position], results: &[[Value; 2]], [sum, density, extreme]: [usize; 3]) {
    let both = |(position, results): (&Position, &[Value; 2])| {
        let counts = position.guard.as_deref().unwrap_or("true");
        let [a, b] = results
            .each_ref()
            .map(|of| format!("Totals({of}[{sum}], {of}[{density}], {of}[{extreme}], {of}[{extreme}])"));
        code.value(format!(
            "merge(select(NEUTRAL, {a}, {counts}), select(NEUTRAL, {b}, {counts} && (pair.has_b || HAS_ALL_PAIRS)))"
        ))
    };
    let mut level: Vec<Value> = indices.iter().zip(results).map(both).collect();
    while level.len() > 1 {
        let merged =
            |pair: &[Value]| if let [a, b] = pair { code.value(format!("merge({a}, {b})")) } else { pair[0].clone() };
        level = level.chunks(2).map(merged).collect();
    }
    code.guarded(Some("pair.is_live"), format!("totals = merge(totals, {});", level[0]));
}
