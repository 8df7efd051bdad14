//! A tree of bounding boxes over points, segments or triangles.

use glam::DVec3;

const ITEMS_PER_LEAF: usize = 4;

/// A point, a segment or a triangle.
pub(super) trait Item: Sync {
    fn corners(&self) -> &[DVec3];
    fn distance_squared(&self, point: DVec3) -> f64;

    /// The unit normal times the area; zero for points and segments.
    fn normal(&self) -> DVec3 {
        DVec3::ZERO
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct Bounds {
    pub low: DVec3,
    pub high: DVec3,
}

impl Bounds {
    pub fn of<T: Item>(items: &[T]) -> Self {
        let empty = Self { low: DVec3::INFINITY, high: DVec3::NEG_INFINITY };
        let corners = items.iter().flat_map(Item::corners);
        corners.fold(empty, |Self { low, high }, &corner| Self { low: low.min(corner), high: high.max(corner) })
    }

    fn distance_squared(&self, point: DVec3) -> f64 {
        (self.low - point).max(point - self.high).max(DVec3::ZERO).length_squared()
    }
}

/// Items lie in both a box and a disc. The disc hugs a slanted patch of surface, where a box is
/// loose and a search from afar would open hundreds.
#[derive(Clone, Copy, Default)]
struct Node {
    bounds: Bounds,
    centre: DVec3,
    /// Zero for points and segments, which make do with the box.
    normal: DVec3,
    radius: f64,
    half_thickness: f64,
}

impl Node {
    fn of<T: Item>(items: &[T]) -> Self {
        let bounds = Bounds::of(items);
        let normal = items.iter().map(Item::normal).sum::<DVec3>().normalize_or_zero();
        let corners = || items.iter().flat_map(Item::corners);
        let centre = corners().sum::<DVec3>() / corners().count() as f64;
        let mut node = Self { bounds, centre, normal, radius: 0.0, half_thickness: 0.0 };
        for &corner in corners() {
            let (across, along) = node.cylindrical(corner);
            node.radius = node.radius.max(across);
            node.half_thickness = node.half_thickness.max(along);
        }
        node
    }

    /// The distances from the disc's axis and from its plane.
    fn cylindrical(&self, point: DVec3) -> (f64, f64) {
        let offset = point - self.centre;
        let along = offset.dot(self.normal);
        ((offset - along * self.normal).length(), along.abs())
    }

    /// No item is nearer than this.
    fn distance_squared(&self, point: DVec3) -> f64 {
        let to_box = self.bounds.distance_squared(point);
        if self.normal == DVec3::ZERO {
            return to_box;
        }
        let (across, along) = self.cylindrical(point);
        let to_disc = (across - self.radius).max(0.0).powi(2) + (along - self.half_thickness).max(0.0).powi(2);
        to_disc.max(to_box)
    }
}

/// Node `n` has the children `2n + 1` and `2n + 2`, each with half of its items.
pub(super) struct Tree<T> {
    items: Vec<T>,
    nodes: Vec<Node>,
}

/// The best of a search so far. Only what is nearer replaces it.
pub(super) struct Nearest<'a, T> {
    pub distance_squared: f64,
    pub item: Option<&'a T>,
}

impl<'a, T: Item> Nearest<'a, T> {
    pub fn within(reach: f64) -> Self {
        Self { distance_squared: reach * reach, item: None }
    }

    pub fn consider(&mut self, item: &'a T, point: DVec3) {
        let distance_squared = item.distance_squared(point);
        if distance_squared < self.distance_squared {
            *self = Self { distance_squared, item: Some(item) };
        }
    }
}

fn halves<T>(node: usize, items: &[T]) -> Option<[(usize, &[T]); 2]> {
    let (left, right) = items.split_at(items.len() / 2);
    (items.len() > ITEMS_PER_LEAF).then_some([(2 * node + 1, left), (2 * node + 2, right)])
}

impl<T: Item> Tree<T> {
    pub fn new(mut items: Vec<T>) -> Self {
        let mut nodes = vec![Node::default(); 2 * items.len().div_ceil(ITEMS_PER_LEAF).next_power_of_two()];
        let mut pending = vec![(0, &mut items[..])];
        while let Some((node, items)) = pending.pop() {
            nodes[node] = Node::of(items);
            let Bounds { low, high } = nodes[node].bounds;
            if items.len() > ITEMS_PER_LEAF {
                let axis = (high - low).max_position();
                let half = items.len() / 2;
                let place = |item: &T| item.corners().iter().map(|corner| corner[axis]).sum::<f64>();
                items.select_nth_unstable_by(half, |one, other| place(one).total_cmp(&place(other)));
                let (left, right) = items.split_at_mut(half);
                pending.extend([(2 * node + 1, left), (2 * node + 2, right)]);
            }
        }
        Self { items, nodes }
    }

    pub fn bounds(&self) -> Bounds {
        self.nodes[0].bounds
    }

    pub fn search<'a>(&'a self, point: DVec3, best: &mut Nearest<'a, T>) {
        if self.nodes[0].distance_squared(point) < best.distance_squared {
            self.descend((0, &self.items), point, best);
        }
    }

    fn descend<'a>(&self, (node, items): (usize, &'a [T]), point: DVec3, best: &mut Nearest<'a, T>) {
        let Some(children) = halves(node, items) else {
            return items.iter().for_each(|item| best.consider(item, point));
        };
        let gaps = children.map(|child| self.nodes[child.0].distance_squared(point));
        let nearer = usize::from(gaps[1] < gaps[0]);
        for side in [nearer, 1 - nearer] {
            if gaps[side] < best.distance_squared {
                self.descend(children[side], point, best);
            }
        }
    }

    /// At least every item that the line along x through `point` touches.
    pub fn along_x(&self, point: DVec3) -> Vec<&T> {
        let mut found = Vec::new();
        let mut pending = vec![(0, &self.items[..])];
        while let Some((node, items)) = pending.pop() {
            let Bounds { low, high } = self.nodes[node].bounds;
            if (low.y..=high.y).contains(&point.y) && (low.z..=high.z).contains(&point.z) {
                match halves(node, items) {
                    Some(children) => pending.extend(children),
                    None => found.extend(items),
                }
            }
        }
        found
    }
}
