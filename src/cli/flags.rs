//! The flags that stand for keys of a config.

use clap::Args;

#[derive(Args)]
pub(super) struct Overrides {
    /// Override a key with a TOML value or a bare word, as in `--set time.dt=0.1`
    #[arg(long, value_name = "KEY=VALUE")]
    set: Vec<String>,
    #[command(flatten)]
    compute: ComputeFlags,
}

#[derive(Args)]
pub(super) struct ComputeFlags {
    /// `auto` takes a hardware GPU if the work suits one, or else the CPU; `gpu` accepts a software adapter too
    #[arg(long, value_name = "auto|gpu|cpu")]
    backend: Option<String>,
    /// `mixed` is f32 with a work array in f16: less memory, and fewer digits [default: f32]
    #[arg(long, value_name = "f32|f64|mixed")]
    precision: Option<String>,
    /// CPU threads [default: all cores]
    #[arg(long, value_name = "N")]
    threads: Option<String>,
    /// A GPU, by part of its name or by its index in `spinodal devices`; or several, as in `0,1`
    #[arg(long, value_name = "NAME|INDEX")]
    device: Option<String>,
    /// The kind of device that kernels are shaped for [default: the device's own; `hardware` for `verify`]
    #[arg(long, value_name = "hardware|software")]
    kernels: Option<String>,
}

/// Each stands for a key of `[output]`.
#[derive(Args)]
pub(super) struct LookFlags {
    /// viridis, magma, inferno, plasma, cividis, red-blue, purple-orange or greys
    #[arg(long, value_name = "NAME", alias = "colourmap", alias = "cmap")]
    colormap: Option<String>,
    /// The ends of the colour map; `frames` takes the least and greatest saved value
    #[arg(long, value_name = "LOW,HIGH|wells|frames", allow_hyphen_values = true)]
    range: Option<String>,
    /// Draw one plane of a 3D field, as in `z` or `x=0.25`
    #[arg(long, value_name = "AXIS[=POSITION]|none")]
    slice: Option<String>,
    /// Where the eye is, in degrees: round the y axis, and above the box
    #[arg(long, value_name = "TURN,HEIGHT", allow_hyphen_values = true)]
    view: Option<String>,
    /// The phase that is drawn as a solid
    #[arg(long, value_name = "auto|high|low")]
    phase: Option<String>,
    /// Pixels along the longer side of the field
    #[arg(long, value_name = "N")]
    size: Option<String>,
}

impl LookFlags {
    pub fn assignments(&self) -> Vec<String> {
        let listed = |pair: &String| {
            if pair.contains(',') && !pair.starts_with('[') { format!("[{pair}]") } else { pair.clone() }
        };
        let flags = [
            ("colormap", self.colormap.clone()),
            ("range", self.range.as_ref().map(listed)),
            // A view asks for 3D, even if the run drew slices.
            ("slice", self.slice.clone().or(self.view.as_ref().map(|_| "none".into()))),
            ("view", self.view.as_ref().map(listed)),
            ("phase", self.phase.clone()),
            ("picture_size", self.size.clone()),
        ];
        flags.into_iter().filter_map(|(key, value)| Some(format!("output.{key}={}", value?))).collect()
    }
}

impl ComputeFlags {
    pub fn assignments(&self) -> Vec<String> {
        // Naming a device asks for a GPU, whatever the config says.
        let backend = self.backend.as_deref().or(self.device.as_ref().map(|_| "gpu"));
        let flags = [
            ("backend", backend),
            ("precision", self.precision.as_deref()),
            ("threads", self.threads.as_deref()),
            ("device", self.device.as_deref()),
            ("kernels", self.kernels.as_deref()),
        ];
        flags.iter().filter_map(|(key, value)| Some(format!("compute.{key}={}", (*value)?))).collect()
    }
}

impl Overrides {
    pub fn assignments(&self) -> Vec<String> {
        [self.set.clone(), self.compute.assignments()].concat()
    }
}
