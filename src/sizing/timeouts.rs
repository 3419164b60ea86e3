//! Notices that every job is ended by its caller's timeout, as at a server that has frozen.
//!
//! Such jobs take the same time however many run, which would pass for a server that can take any
//! number. But they may be long polls with nothing to report, so they are no sign of overload either.

/// Fewer timeouts in a row than this count as slow jobs, and so still cause a cut.
const MOST_IN_A_ROW: u32 = 100;

#[derive(Debug, Default)]
pub(crate) struct Timeouts {
    in_a_row: u32,
    /// How long the latest one's caller had waited, in nanoseconds.
    waited: u64,
}

impl Timeouts {
    #[inline]
    pub(crate) fn job_was_wanted(&mut self) {
        self.in_a_row = 0;
    }

    /// Callers who leave for other reasons do so after all sorts of times.
    pub(crate) fn job_was_given_up(&mut self, waited: u64) {
        let is_like_the_last = waited.abs_diff(self.waited) <= waited / 4;
        self.in_a_row = if is_like_the_last { self.in_a_row.saturating_add(1) } else { 1 };
        self.waited = waited;
    }

    #[inline]
    pub(crate) fn end_every_job(&self) -> bool {
        self.in_a_row > MOST_IN_A_ROW
    }
}
