//! Measuring so that a noisy moment, or a machine that drifts, favours nobody.

/// Measures each entrant in turn, `rounds` times over, and gives each one's samples.
pub fn interleave<E, S>(
    rounds: usize,
    entrants: &[E],
    mut measure: impl FnMut(&E) -> S,
) -> Vec<Vec<S>> {
    let mut samples: Vec<Vec<S>> = entrants.iter().map(|_| Vec::new()).collect();
    for round in 0..rounds {
        for turn in 0..entrants.len() {
            // Each round has a different opener.
            let entrant = (round + turn) % entrants.len();
            samples[entrant].push(measure(&entrants[entrant]));
        }
    }
    samples
}

/// The median of one figure of `samples`.
pub fn median<S>(samples: &[S], figure: impl Fn(&S) -> f64) -> f64 {
    percentile(&mut samples.iter().map(figure).collect::<Vec<_>>(), 50)
}

/// The median of `over`'s figure divided by `under`'s in the same round. A ratio of two medians
/// could compare a moment when the machine was fast with one when it was slow.
pub fn median_ratio<S>(over: &[S], under: &[S], figure: impl Fn(&S) -> f64) -> f64 {
    let pairs: Vec<_> = over.iter().zip(under).collect();
    median(&pairs, |(over, under)| figure(over) / figure(under))
}

/// The smallest value that is at least as large as `percent` of them.
pub fn percentile(values: &mut [f64], percent: usize) -> f64 {
    let rank = (values.len() * percent).div_ceil(100);
    *values.select_nth_unstable_by(rank - 1, f64::total_cmp).1
}
