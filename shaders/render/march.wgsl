// Draws one phase of a volume as a shaded solid in its box, with parallel rays. Where the solid meets the box it is cut
// open, and shows the field through the colour map.
//
// Round 0 draws a picture with one ray per pixel. Round 1 copies it, with four more rays wherever it has an edge.
//
// Binds:     `scenes` (Scene, read): one view; plan/scene.rs explains its members.
//            `voxels` (u32, read): two 16-bit values per word.
//            `pixels` (u32, read and written): the picture of each round.
// Launch:    `count`, `first_pixel`, `round`.
// Generated: GROUP_SIZE (blueprint.rs).

struct Scene {
    corner: vec3f,
    width: u32,
    right: vec3f,
    height: u32,
    down: vec3f,
    level: f32,
    forward: vec3f,
    sign: f32,
    extent: vec3f,
    surface_colour: u32,
    counts: vec3u,
    pixel_size: f32,
    light: vec3f,
    label_mask: u32,
    colours: array<u32, 256>,
}

const VOXEL_LOW = 16384.0;
const VOXEL_SPAN = 32768.0;
const PAPER = vec3f(1);
const INK = vec3f(0.2);

fn voxel(cell: vec3u) -> f32 {
    let counts = scenes[0].counts;
    let index = cell.x + counts.x * (cell.y + counts.y * cell.z);
    return f32(extractBits(voxels[index / 2], 16 * (index % 2), 16));
}

// A point's coordinates in voxels, whose centres lie at whole numbers.
fn place(point: vec3f) -> vec3f {
    let counts = vec3f(scenes[0].counts);
    return clamp(point / scenes[0].extent * counts - 0.5, vec3f(), counts - 1);
}

// How far a value is past the surface's level: positive within the solid.
fn depth_of(value: f32) -> f32 {
    return scenes[0].sign * (value - scenes[0].level);
}

// The depth in the nearest voxel.
fn rough_depth(point: vec3f) -> f32 {
    return depth_of(voxel(vec3u(place(point) + 0.5)));
}

// Trilinear interpolation of the voxels.
fn sample(point: vec3f) -> f32 {
    let at = place(point);
    let a = vec3u(at);
    let b = min(a + 1, scenes[0].counts - 1);
    let low = vec4(voxel(a), voxel(vec3(a.x, b.y, a.z)), voxel(vec3(a.xy, b.z)), voxel(vec3(a.x, b.yz)));
    let high = vec4(voxel(vec3(b.x, a.yz)), voxel(vec3(b.xy, a.z)), voxel(vec3(b.x, a.y, b.z)), voxel(b));
    let weights = fract(at);
    let lines = mix(low, high, weights.x);
    let planes = mix(lines.xz, lines.yw, weights.y);
    return mix(planes.x, planes.y, weights.z);
}

fn depth(point: vec3f) -> f32 {
    return depth_of(sample(point));
}

// The colour of the nearest voxel's label, or `otherwise` if the voxels have no labels.
fn colour_at(point: vec3f, otherwise: u32) -> vec3f {
    let label = u32(voxel(vec3u(place(point) + 0.5))) & scenes[0].label_mask;
    return unpack4x8unorm(select(scenes[0].colours[label], otherwise, scenes[0].label_mask == 0)).rgb;
}

fn is_on_edge(point: vec3f) -> bool {
    let is_near = min(point, scenes[0].extent - point) < vec3(0.9 * scenes[0].pixel_size);
    return dot(vec3u(is_near), vec3u(1)) >= 2;
}

// The outward normal of the face whose entry of `distances` is `distance`, for rays going `direction`.
fn face(distances: vec3f, distance: f32, direction: vec3f) -> vec3f {
    return normalize(select(vec3f(), sign(direction), distances == vec3(distance)));
}

// The colour of a point on the solid's surface. `buried` is how far the ray has come through the box.
fn shade_surface(point: vec3f, buried: f32) -> vec3f {
    let scene = &scenes[0];
    let reach = scene.extent / vec3f(scene.counts);
    var slope = vec3f();
    // Differences across a tetrahedron.
    let corners = array(vec3f(1, 1, 1), vec3(1, -1, -1), vec3(-1, 1, -1), vec3(-1, -1, 1));
    for (var corner = 0; corner < 4; corner++) {
        slope += corners[corner] / reach * depth(point - 0.5 * corners[corner] * reach);
    }
    let normal = normalize(slope - 1e-3 * scene.forward);
    let facing = max(dot(normal, -scene.forward), 0);
    var glint = max(dot(normal, normalize(scene.light - scene.forward)), 0);
    glint *= glint;
    glint *= glint;
    glint *= glint;
    glint *= glint;
    let lit = 0.42 + 0.68 * max(dot(normal, scene.light), 0) + 0.25 * facing;
    // Dimming with distance makes the pores read as deep.
    let dimmed = 0.7 + 0.3 / (1 + 12 * buried);
    return dimmed * (lit * colour_at(point, scene.surface_colour) + 0.18 * glint * glint);
}

fn trace(pixel: vec2f) -> vec3f {
    let scene = &scenes[0];
    let origin = scene.corner + pixel.x * scene.right + pixel.y * scene.down;
    let one_side = -origin / scene.forward;
    let other_side = (scene.extent - origin) / scene.forward;
    let entries = min(one_side, other_side);
    let exits = max(one_side, other_side);
    let entry = max(entries.x, max(entries.y, entries.z));
    let exit = min(exits.x, min(exits.y, exits.z));
    if entry >= exit {
        return PAPER;
    }
    let start = origin + entry * scene.forward;
    if is_on_edge(start) {
        return INK;
    }
    let value = sample(start);
    if depth_of(value) > 0 {
        let colour = scene.colours[u32(255 * saturate((value - VOXEL_LOW) / VOXEL_SPAN) + 0.5)];
        return colour_at(start, colour) * (0.8 + 0.2 * dot(face(entries, entry, -scene.forward), scene.light));
    }

    let speeds = abs(scene.forward) * vec3f(scene.counts) / scene.extent;
    let steps = ceil((exit - entry) * max(speeds.x, max(speeds.y, speeds.z)));
    let stride = (exit - entry) / steps;
    for (var step = 1.0; step <= steps; step += 1) {
        let point = start + step * stride * scene.forward;
        // One load rules out most points.
        if rough_depth(point) > -0.3 * VOXEL_SPAN && depth(point) > 0 {
            let inside = depth(point);
            let back = inside / (inside - min(depth(point - stride * scene.forward), 0));
            return shade_surface(point - back * stride * scene.forward, (step - back) * stride);
        }
    }
    if is_on_edge(origin + exit * scene.forward) {
        return 3 * INK;
    }
    return vec3(0.9 + 0.07 * dot(face(exits, exit, -scene.forward), scene.light));
}

// A pixel of the first picture.
fn drawn(x: u32, y: u32) -> vec3f {
    return unpack4x8unorm(pixels[min(x, scenes[0].width - 1) + scenes[0].width * min(y, scenes[0].height - 1)]).rgb;
}

@compute @workgroup_size(GROUP_SIZE)
fn main(@builtin(workgroup_id) id: vec3u, @builtin(num_workgroups) groups: vec3u, @builtin(local_invocation_index) thread: u32) {
    let number = group_number(id, groups) * GROUP_SIZE + thread;
    if number >= launch.count {
        return;
    }
    let index = launch.first_pixel + number;
    let x = index % scenes[0].width;
    let y = index / scenes[0].width;

    var sum = vec3f();
    var rays = vec2(0u, 1u);
    if launch.round == 1 {
        // A second difference, so that smooth shading does not count as an edge.
        sum = drawn(x, y);
        let bend = abs(drawn(x - min(x, 1), y) + drawn(x + 1, y) - 2 * sum) + abs(drawn(x, y - min(y, 1)) + drawn(x, y + 1) - 2 * sum);
        rays = vec2(1u, select(1u, 5u, dot(bend, vec3(1)) > 0.8));
    }
    let offsets = array(vec2f(0.5), vec2(0.3, 0.1), vec2(0.9, 0.3), vec2(0.7, 0.9), vec2(0.1, 0.7));
    for (var ray = rays.x; ray < rays.y; ray++) {
        sum += trace(vec2f(vec2(x, y)) + offsets[ray]);
    }
    pixels[launch.round * scenes[0].width * scenes[0].height + index] = pack4x8unorm(vec4(sum / f32(rays.y), 0));
}
