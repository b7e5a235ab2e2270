//! Greedy placement of labels beside their points, so that none covers another or a point.

/// In pixels, with y downward.
pub type Pixel = (i32, i32);

pub const FONT_SIZE: i32 = 14;
/// A little more than the mean width of a letter in a sans-serif font.
const COLUMN_WIDTH: i32 = 8;
const POINT_RADIUS: i32 = 7;
const RING_STEP: usize = 12;
const FARTHEST_RING: i32 = 300;
const DIRECTIONS: i32 = 16;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rectangle {
    pub left: i32,
    pub top: i32,
    pub right: i32,
    pub bottom: i32,
}

impl Rectangle {
    fn around((x, y): Pixel, half_width: i32, half_height: i32) -> Self {
        Self {
            left: x - half_width,
            top: y - half_height,
            right: x + half_width,
            bottom: y + half_height,
        }
    }

    fn overlaps(&self, other: &Self) -> bool {
        self.left < other.right
            && other.left < self.right
            && self.top < other.bottom
            && other.top < self.bottom
    }

    fn holds(&self, other: &Self) -> bool {
        self.left <= other.left
            && other.right <= self.right
            && self.top <= other.top
            && other.bottom <= self.bottom
    }

    pub fn centre(&self) -> Pixel {
        ((self.left + self.right) / 2, (self.top + self.bottom) / 2)
    }

    pub fn nearest_to(&self, (x, y): Pixel) -> Pixel {
        (x.clamp(self.left, self.right), y.clamp(self.top, self.bottom))
    }
}

/// The box of each label within `frame`, for points with labels so many columns wide.
pub fn place(points: &[(Pixel, usize)], frame: Rectangle) -> Vec<Rectangle> {
    let dot = |&(at, _): &(Pixel, usize)| Rectangle::around(at, POINT_RADIUS, POINT_RADIUS);
    let mut taken: Vec<_> = points.iter().map(dot).collect();
    for &((x, y), columns) in points {
        let (half_width, half_height) = (columns as i32 * COLUMN_WIDTH / 2 + 2, FONT_SIZE / 2 + 1);
        let candidate = |gap: i32, direction: i32| {
            let (sin, cos) =
                (std::f64::consts::TAU * f64::from(direction) / f64::from(DIRECTIONS)).sin_cos();
            let offset = |half: i32, part: f64| {
                (f64::from(half + gap) * (1.5 * part).clamp(-1.0, 1.0)) as i32
            };
            Rectangle::around(
                (x + offset(half_width, cos), y - offset(half_height, sin)),
                half_width,
                half_height,
            )
        };
        let rings = (POINT_RADIUS..FARTHEST_RING).step_by(RING_STEP);
        let mut candidates = rings.flat_map(|gap| (0..DIRECTIONS).map(move |d| candidate(gap, d)));
        let free =
            candidates.find(|label| frame.holds(label) && !taken.iter().any(|t| t.overlaps(label)));
        taken.push(free.unwrap_or(candidate(POINT_RADIUS, 0)));
    }
    taken.split_off(points.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn long_labels_of_a_crowd_and_at_the_edge_cover_nothing_and_stay_inside() {
        let frame = Rectangle { left: 0, top: 0, right: 640, bottom: 640 };
        let crowd = (0..30).map(|i| ((300 + 3 * (i % 6), 300 + 3 * (i / 6)), 18));
        let points: Vec<_> = crowd.chain([((635, 5), 32)]).collect();
        let labels = place(&points, frame);
        for (index, label) in labels.iter().enumerate() {
            assert!(frame.holds(label), "{label:?}");
            assert!(!labels[..index].iter().any(|other| other.overlaps(label)), "{label:?}");
            assert!(points.iter().all(|&(at, _)| label.nearest_to(at) != at), "{label:?}");
        }
    }
}
