//! Runs a [`Program`] on the host, over many cells at once.

use super::{
    Expr, Program, Var,
    compile::{BlockContent, Code},
};
use crate::real::{Precision, Real};
use spinodal_kernels::{Aligned, Cells, Native, Place, Prefetch, Role, Workspace, butterflies_per_block};

/// The most cells that [`Evaluator::run`] takes.
pub(crate) const BLOCK: usize = 256;

/// A compiled program, with one thread's buffers for running it.
pub(crate) struct Evaluator<'a, T: 'static> {
    code: &'a Code,
    kernels: &'static dyn Cells<T>,
    /// The instructions as machine code, with this thread's memory for it.
    native: Option<(&'a Native, Workspace<T>)>,
    /// Whether functions are the standard library's, and not their vector forms.
    is_exact: bool,
    /// The operands, as [`Code`] numbers them.
    places: Vec<Place<T>>,
    /// Owns the memory that the places of blocks point into.
    _blocks: Aligned<T>,
    /// [`BLOCK`] numbers for each input and output; allocated at their first use.
    buffers: Option<Aligned<T>>,
}

impl<'a, T: Real> Evaluator<'a, T> {
    pub fn new(program: &'a Program, parameters: &[f64]) -> Self {
        let evaluator = Self::with(T::kernels().cells.as_ref(), program, parameters);
        let native =
            evaluator.code.native[usize::from(T::PRECISION == Precision::F64)].get_or_init(|| evaluator.translate());
        evaluator.running(native.as_ref())
    }

    /// The program as machine code for this evaluator's kernels, if they have any.
    pub(super) fn translate(&self) -> Option<Native> {
        let role =
            |block: &BlockContent| if let BlockContent::Temporary = block { Role::Temporary } else { Role::Constant };
        let roles: Vec<Role> =
            std::iter::repeat_n(Role::Array, self.arrays()).chain(self.code.blocks.iter().map(role)).collect();
        self.kernels.translate(&self.code.instructions, &roles)
    }

    /// This evaluator, with the result of [`Self::translate`] in the place of its instructions.
    pub(super) fn running(self, native: Option<&'a Native>) -> Self {
        Self { native: native.map(|native| (native, native.workspace())), ..self }
    }

    /// An evaluator with the standard library's functions, for starts and tables, which are worked out only once.
    pub fn exact(program: &'a Program) -> Self {
        Self { is_exact: true, ..Self::with(T::kernels().cells.as_ref(), program, &[]) }
    }

    pub(super) fn with(kernels: &'static dyn Cells<T>, program: &'a Program, parameters: &[f64]) -> Self {
        let code = program.code();
        let size = kernels.block();
        let mut blocks = Aligned::zeros(code.blocks.len() * size);
        for (block, values) in code.blocks.iter().zip(blocks.chunks_exact_mut(size)) {
            match *block {
                BlockContent::Number(number) => values.fill(T::of(number)),
                BlockContent::Parameter(index) => values.fill(T::of(parameters[index])),
                BlockContent::Temporary => (),
            }
        }
        let mut places = vec![Place::block(std::ptr::null_mut()); code.inputs.len() + program.output_count()];
        places.extend((0..code.blocks.len()).map(|block| Place::block(blocks.address().wrapping_add(block * size))));
        Self { code, kernels, native: None, is_exact: false, places, _blocks: blocks, buffers: None }
    }

    /// The variables that differ from cell to cell, in the order of their places.
    pub fn inputs(&self) -> &'a [Var] {
        &self.code.inputs
    }

    /// The number of inputs and outputs together.
    fn arrays(&self) -> usize {
        self.places.len() - self.code.blocks.len()
    }

    fn buffers(&mut self) -> &mut Aligned<T> {
        let length = self.arrays() * BLOCK;
        self.buffers.get_or_insert_with(|| Aligned::zeros(length))
    }

    /// Evaluates `count` cells, at most [`BLOCK`]; `load` supplies each input's values.
    #[inline]
    pub fn run(&mut self, count: usize, mut load: impl FnMut(Var, &mut [T])) {
        for (&var, buffer) in self.inputs().iter().zip(self.buffers().chunks_exact_mut(BLOCK)) {
            load(var, &mut buffer[..count]);
        }
        self.run_on_buffers(count);
    }

    /// One output of the last [`Self::run`].
    #[inline]
    pub fn output(&self, index: usize) -> &[T; BLOCK] {
        &self.buffers.as_ref().expect("it has run").as_chunks().0[self.code.inputs.len() + index]
    }

    fn run_on_buffers(&mut self, count: usize) {
        assert!(count <= BLOCK);
        let start = self.buffers().address();
        for array in 0..self.arrays() {
            self.places[array] = Place::array(start.wrapping_add(array * BLOCK));
        }
        // SAFETY: the buffers hold whole blocks.
        unsafe { self.run_blocks(count.div_ceil(self.kernels.block()), &mut Prefetch::default()) };
    }

    /// Evaluates `count` cells where they lie. `arrays` are the inputs, then the outputs, which may overlap them.
    ///
    /// # Safety
    /// Each must be valid for `count` cells, or for one block if it is a block.
    pub unsafe fn run_in_place(&mut self, count: usize, arrays: &[Place<T>]) {
        unsafe { self.run_and_prefetch(count, arrays, &mut Prefetch::default()) }
    }

    /// The rows of a transform that take about as long as `count` cells do here.
    pub fn cost(&self, count: usize) -> usize {
        let interpreted = butterflies_per_block(&self.code.instructions);
        4 * (count / self.kernels.block())
            * self.native.as_ref().map_or(interpreted, |native| native.0.butterflies_per_block())
    }

    /// As [`Self::run_in_place`], and works off its share of a queue.
    ///
    /// # Safety
    /// As there.
    pub unsafe fn run_and_prefetch(&mut self, count: usize, arrays: &[Place<T>], prefetch: &mut Prefetch) {
        let block = self.kernels.block();
        let all = self.arrays();
        self.places[..all].copy_from_slice(arrays);
        unsafe { self.run_blocks(count / block, prefetch) };

        let rest = count % block;
        let inputs = self.code.inputs.len();
        if rest > 0 {
            // SAFETY: these are the last cells of an array, and the buffers are ours alone.
            let tail = |array: usize| unsafe { std::slice::from_raw_parts_mut(arrays[array].at(count - rest), rest) };
            for (input, buffer) in self.buffers().chunks_exact_mut(BLOCK).take(inputs).enumerate() {
                unsafe { buffer.as_mut_ptr().copy_from(arrays[input].at(count - rest), rest) };
            }
            self.run_on_buffers(rest);
            (inputs..all).for_each(|array| tail(array).copy_from_slice(&self.output(array - inputs)[..rest]));
        }
    }

    unsafe fn run_blocks(&mut self, blocks: usize, prefetch: &mut Prefetch) {
        let call = |number: u8, values: &mut [T], others: &[T]| {
            let (function, elementary) = self.code.calls[usize::from(number)];
            if self.is_exact {
                values.iter_mut().zip(others).for_each(|(a, b)| *a = function.apply(*a, *b, *b));
            } else {
                self.kernels.apply(elementary, values, others);
            }
        };
        match &mut self.native {
            Some((native, workspace)) => unsafe { native.run(workspace, &self.places, blocks, &call, prefetch) },
            None => unsafe { self.kernels.run(&self.code.instructions, &self.places, blocks, &call, prefetch) },
        }
    }
}

impl Program {
    /// The outputs at each of some points, in f64.
    pub fn evaluate_each<P>(&self, points: &[P], value_of: impl Fn(&P, Var) -> f64) -> Vec<Vec<f64>> {
        /// A shorter program is not worth compiling.
        const LONG: usize = 1000;
        if self.instructions.len() < LONG {
            return points.iter().map(|point| self.evaluate(|var| value_of(point, var))).collect();
        }
        let mut evaluator = Evaluator::exact(self);
        let mut results = Vec::new();
        for block in points.chunks(BLOCK) {
            evaluator.run(block.len(), |var, input| {
                input.iter_mut().zip(block).for_each(|(value, point)| *value = value_of(point, var))
            });
            let outputs =
                |point: usize| (0..self.output_count()).map(|output| evaluator.output(output)[point]).collect();
            results.extend((0..block.len()).map(outputs));
        }
        results
    }
}

impl Expr {
    /// The values of a formula in one variable, at each of `values`.
    pub fn at_each(&self, values: &[f64]) -> Vec<f64> {
        let program = Program::new(std::slice::from_ref(self));
        let mut evaluator = Evaluator::exact(&program);
        let mut results = Vec::with_capacity(values.len());
        for block in values.chunks(BLOCK) {
            evaluator.run(block.len(), |_, input| input.copy_from_slice(block));
            results.extend_from_slice(&evaluator.output(0)[..block.len()]);
        }
        results
    }
}
