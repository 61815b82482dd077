//! Anderson's acceleration of a fixed-point iteration ("Iterative procedures for nonlinear integral
//! equations").

use crate::math::vector::{add_scaled, dot, scale};
use std::collections::VecDeque;

const MEMORY: usize = 6;

/// The last images of the map, each with the step that led to it.
#[derive(Default)]
pub struct Anderson {
    past: VecDeque<(Vec<f64>, Vec<f64>)>,
}

impl Anderson {
    /// Replaces `image`, the image of `point`, by the combination of the last images whose combined
    /// step is least when its entries are multiplied by `weights`.
    pub fn improve(&mut self, point: &[f64], image: &mut [f64], weights: &[f64]) {
        let step: Vec<f64> = image.iter().zip(point).map(|(image, point)| image - point).collect();
        let plain = image.to_vec();
        let weighted: Vec<f64> =
            step.iter().zip(weights).map(|(step, weight)| step * weight).collect();
        // Gram-Schmidt on the differences of the steps, with those of the images in tow.
        let mut basis: Vec<(Vec<f64>, Vec<f64>)> = Vec::new();
        for (old_image, old_step) in &self.past {
            let steps = step.iter().zip(old_step).zip(weights);
            let mut direction: Vec<f64> =
                steps.map(|((new, old), weight)| (new - old) * weight).collect();
            let mut shift: Vec<f64> =
                plain.iter().zip(old_image).map(|(new, old)| new - old).collect();
            let whole = dot(&direction, &direction);
            for (earlier, earlier_shift) in &basis {
                let share = dot(&direction, earlier);
                add_scaled(&mut direction, -share, earlier);
                add_scaled(&mut shift, -share, earlier_shift);
            }
            let fresh = dot(&direction, &direction);
            if fresh > 1e-10 * whole {
                scale(&mut direction, 1.0 / fresh.sqrt());
                scale(&mut shift, 1.0 / fresh.sqrt());
                add_scaled(image, -dot(&weighted, &direction), &shift);
                basis.push((direction, shift));
            }
        }
        self.past.push_front((plain, step));
        self.past.truncate(MEMORY);
    }
}
