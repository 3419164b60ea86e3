//! The order in which an `OrderedJobs` gives up its jobs.

use std::iter;

use super::driver::Token;
use super::terms::JobNo;
use crate::job::Options;
use crate::machine::JobRef;
use crate::machine::waiting::OrderedJobs;

fn job(no: JobNo, priority: i32) -> Token {
    Token::new(no, Options { priority, ..Options::default() })
}

/// A list of jobs with these priorities, numbered from 0.
fn list_of(priorities: impl IntoIterator<Item = i32>) -> (OrderedJobs<Token>, Vec<Token>) {
    let (mut list, mut jobs) = (OrderedJobs::new(), Vec::new());
    for (no, priority) in priorities.into_iter().enumerate() {
        let job = job(no, priority);
        list.push(job.clone(), no as u64);
        jobs.push(job);
    }
    (list, jobs)
}

fn drain(list: &mut OrderedJobs<Token>) -> Vec<JobNo> {
    iter::from_fn(|| list.pop()).map(|job| job.no()).collect()
}

#[test]
fn higher_priorities_leave_first_and_equals_in_order() {
    let (mut list, _) = list_of([0, -1, 5, 0, i32::MIN, 5, i32::MAX, -1]);
    assert_eq!(list.len(), 8);
    assert_eq!(drain(&mut list), [6, 2, 5, 0, 3, 1, 7, 4]);
    assert!(list.is_empty());
}

#[test]
fn the_lowliest_job_is_the_oldest_of_the_lowest_priority() {
    let lowliest = |priorities: &[i32]| {
        list_of(priorities.iter().copied()).0.lowliest_rank().map(|rank| rank.sequence)
    };
    assert_eq!(lowliest(&[]), None);
    assert_eq!(lowliest(&[2, 1, 1]), Some(1));
    assert_eq!(lowliest(&[1, 0, 0]), Some(1));
    assert_eq!(lowliest(&[0, -1, -2, -2]), Some(2));
}

#[test]
fn any_jobs_can_leave_and_the_rest_keep_their_order() {
    for leavers in 0..1_u32 << 8 {
        let (mut list, jobs) = list_of([0; 8]);
        let (gone, kept): (Vec<JobNo>, _) = (0..8).partition(|no| leavers & (1 << no) != 0);
        for &no in gone.iter().rev() {
            assert_eq!(list.remove(&jobs[no]).map(|job| job.no()), Some(no));
            assert!(list.remove(&jobs[no]).is_none());
        }
        assert_eq!((list.len(), list.is_empty()), (kept.len(), kept.is_empty()));
        assert_eq!(list.iter().count(), kept.len());
        assert_eq!(drain(&mut list), kept);
    }
}

#[test]
fn jobs_that_come_back_with_their_sequences_have_their_places_again() {
    for priority in [0, 1] {
        let (mut list, _) = list_of([priority; 4]);
        for job in [list.pop(), list.pop()].into_iter().flatten() {
            let sequence = job.progress().sequence.load();
            list.insert(job, sequence);
        }
        assert_eq!(drain(&mut list), [0, 1, 2, 3]);
    }
}

#[test]
fn a_stranger_with_the_same_sequence_takes_nobody_out() {
    for priority in [0, 1] {
        let (mut list, jobs) = list_of([priority]);
        let stranger = job(9, priority);
        stranger.progress().sequence.store(jobs[0].progress().sequence.load());
        assert!(list.remove(&stranger).is_none());
        assert_eq!(drain(&mut list), [0]);
    }
}

#[test]
fn gaps_are_closed_once_they_outnumber_jobs_and_no_sooner() {
    let (mut list, jobs) = list_of([0; 100]);
    let mut places = Vec::new();
    for job in &jobs[1..] {
        list.remove(job);
        places.push(list.footprint().0);
    }
    places.dedup();
    assert_eq!(places, [100, 49, 24, 11, 5, 2, 1]);
}

#[test]
fn memory_is_given_back_after_a_burst_in_a_few_large_steps() {
    let (mut list, _) = list_of([0; 4096]);
    let mut shrinks = Vec::new();
    let mut before = list.footprint().1;
    while list.pop().is_some() {
        let (_, capacity) = list.footprint();
        if capacity != before {
            shrinks.push((list.len(), capacity));
        }
        before = capacity;
    }
    assert_eq!(shrinks, [(511, 1024), (127, 256)]);
}
