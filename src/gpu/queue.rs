//! Records dispatches and submits them in batches sized by measured time: short enough for every
//! driver's watchdog, and with the next batch always queued behind the one that is running.

use super::{adapter::IMMEDIATE_BYTES, device::Device, kernel::Launch};
use crate::error::Result;
use std::time::Instant;

/// Far below the strictest watchdog (640 ms), far above the cost of a submission.
const TARGET_SECONDS: f64 = 0.05;
const LARGEST_BATCH: usize = 2048;

pub(super) struct Queue {
    device: Device,
    groups_per_dimension: usize,
    /// The pass comes first, so that it is dropped before its encoder.
    recording: Option<(wgpu::ComputePass<'static>, wgpu::CommandEncoder)>,
    recorded: usize,
    /// The submission that may still be running, and its number of dispatches.
    running: Option<(wgpu::SubmissionIndex, usize)>,
    /// No later than when that submission began to run.
    busy_since: Instant,
    batch: usize,
}

impl Queue {
    pub fn new(device: Device, groups_per_dimension: usize) -> Self {
        Self {
            device,
            groups_per_dimension,
            recording: None,
            recorded: 0,
            running: None,
            busy_since: Instant::now(),
            batch: 1,
        }
    }

    pub fn dispatch(
        &mut self,
        pipeline: &wgpu::ComputePipeline,
        bindings: &wgpu::BindGroup,
        groups: usize,
        launch: Launch,
        parameters: &[u8],
    ) -> Result<()> {
        let (pass, _) = self.recording.get_or_insert_with(|| {
            let mut encoder = self.device.inner.create_command_encoder(&Default::default());
            (encoder.begin_compute_pass(&Default::default()).forget_lifetime(), encoder)
        });
        let mut immediates = [0; IMMEDIATE_BYTES as usize];
        let (head, tail) = immediates.split_at_mut(size_of::<Launch>());
        head.copy_from_slice(bytemuck::bytes_of(&launch));
        tail[..parameters.len()].copy_from_slice(parameters);
        let rows = groups.div_ceil(self.groups_per_dimension);
        pass.set_pipeline(pipeline);
        pass.set_bind_group(0, bindings, &[]);
        pass.set_immediates(0, &immediates);
        pass.dispatch_workgroups(groups.div_ceil(rows) as u32, rows as u32, 1);
        self.recorded += 1;
        if self.recorded >= self.batch { self.submit(|_| ()).map(drop) } else { Ok(()) }
    }

    /// Submits what is recorded, followed by `copies`, then waits for the submission before it.
    pub fn submit(&mut self, copies: impl FnOnce(&mut wgpu::CommandEncoder)) -> Result<Option<wgpu::SubmissionIndex>> {
        let recording = self.recording.take().map(|(_, encoder)| encoder);
        let mut encoder = recording.unwrap_or_else(|| self.device.inner.create_command_encoder(&Default::default()));
        copies(&mut encoder);
        if self.running.is_none() {
            self.busy_since = Instant::now();
        }
        let submission = self.device.guarded(|| self.device.queue.submit([encoder.finish()]))?;
        let submission = submission.ok_or_else(|| self.device.failure("it accepts no more work"))?;
        self.retire()?;
        self.running = Some((submission.clone(), std::mem::take(&mut self.recorded)));
        Ok(Some(submission))
    }

    /// Returns once the device is idle.
    pub fn wait(&mut self) -> Result<()> {
        if self.recording.is_some() {
            self.submit(|_| ())?;
        }
        self.retire()
    }

    fn retire(&mut self) -> Result<()> {
        let Some((submission, dispatches)) = self.running.take() else { return Ok(()) };
        self.device.wait(Some(submission))?;
        let seconds = std::mem::replace(&mut self.busy_since, Instant::now()).elapsed().as_secs_f64();
        self.batch = next_batch(self.batch, dispatches, seconds);
        Ok(())
    }
}

/// Shrinks at once, but grows by doubling, since one quick batch may have been all light kernels.
fn next_batch(batch: usize, dispatches: usize, seconds: f64) -> usize {
    let fitting = (TARGET_SECONDS * dispatches as f64 / seconds) as usize;
    match dispatches {
        0 => batch,
        _ if seconds > TARGET_SECONDS => fitting.clamp(1, batch),
        _ => fitting.min(2 * dispatches).clamp(batch, LARGEST_BATCH),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn batches_settle_on_the_target_time() {
        let settled = |from, each: f64| (0..20).fold(from, |batch, _| next_batch(batch, batch, batch as f64 * each));
        assert!((49..=50).contains(&settled(1, 1e-3)));
        assert_eq!(settled(1, 1e-7), LARGEST_BATCH);
        assert_eq!(next_batch(2000, 2000, 400.0), 1);
        assert_eq!(next_batch(1, 1, 1e-9), 2);
    }
}
