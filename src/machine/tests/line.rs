//! The order in which a `Line` gives up its jobs.

use std::iter;

use super::driver::Token;
use super::terms::JobNo;
use crate::job::Options;
use crate::machine::JobRef;
use crate::machine::waiting::Line;

fn job(no: JobNo, priority: i32) -> Token {
    Token::new(no, Options { priority, ..Options::default() })
}

/// A line of jobs with these priorities, numbered from 0.
fn line_of(priorities: impl IntoIterator<Item = i32>) -> (Line<Token>, Vec<Token>) {
    let (mut line, mut jobs) = (Line::new(), Vec::new());
    for (no, priority) in priorities.into_iter().enumerate() {
        let job = job(no, priority);
        line.push(job.clone(), no as u64);
        jobs.push(job);
    }
    (line, jobs)
}

fn drain(line: &mut Line<Token>) -> Vec<JobNo> {
    iter::from_fn(|| line.pop()).map(|job| job.no()).collect()
}

#[test]
fn higher_priorities_leave_first_and_equals_in_order() {
    let (mut line, _) = line_of([0, -1, 5, 0, i32::MIN, 5, i32::MAX, -1]);
    assert_eq!(line.len(), 8);
    assert_eq!(drain(&mut line), [6, 2, 5, 0, 3, 1, 7, 4]);
    assert!(line.is_empty());
}

#[test]
fn the_lowliest_job_is_the_oldest_of_the_lowest_priority() {
    let lowliest = |priorities: &[i32]| {
        line_of(priorities.iter().copied()).0.lowliest_rank().map(|rank| rank.ticket)
    };
    assert_eq!(lowliest(&[]), None);
    assert_eq!(lowliest(&[2, 1, 1]), Some(1));
    assert_eq!(lowliest(&[1, 0, 0]), Some(1));
    assert_eq!(lowliest(&[0, -1, -2, -2]), Some(2));
}

#[test]
fn any_jobs_can_leave_and_the_rest_keep_their_order() {
    for leavers in 0..1_u32 << 8 {
        let (mut line, jobs) = line_of([0; 8]);
        let (gone, kept): (Vec<JobNo>, _) = (0..8).partition(|no| leavers & (1 << no) != 0);
        for &no in gone.iter().rev() {
            assert_eq!(line.remove(&jobs[no]).map(|job| job.no()), Some(no));
            assert!(line.remove(&jobs[no]).is_none());
        }
        assert_eq!((line.len(), line.is_empty()), (kept.len(), kept.is_empty()));
        assert_eq!(line.iter().count(), kept.len());
        assert_eq!(drain(&mut line), kept);
    }
}

#[test]
fn jobs_that_come_back_with_their_tickets_have_their_places_again() {
    for priority in [0, 1] {
        let (mut line, _) = line_of([priority; 4]);
        for job in [line.pop(), line.pop()].into_iter().flatten() {
            let ticket = job.progress().ticket();
            line.insert(job, ticket);
        }
        assert_eq!(drain(&mut line), [0, 1, 2, 3]);
    }
}

#[test]
fn a_stranger_with_the_same_ticket_takes_nobody_out() {
    for priority in [0, 1] {
        let (mut line, jobs) = line_of([priority]);
        let stranger = job(9, priority);
        stranger.progress().set_ticket(jobs[0].progress().ticket());
        assert!(line.remove(&stranger).is_none());
        assert_eq!(drain(&mut line), [0]);
    }
}

#[test]
fn gaps_are_closed_once_they_outnumber_jobs_and_no_sooner() {
    let (mut line, jobs) = line_of([0; 100]);
    let mut places = Vec::new();
    for job in &jobs[1..] {
        line.remove(job);
        places.push(line.footprint().0);
    }
    places.dedup();
    assert_eq!(places, [100, 49, 24, 11, 5, 2]);
}

#[test]
fn memory_is_given_back_after_a_burst_in_a_few_large_steps() {
    let (mut line, _) = line_of([0; 4096]);
    let mut shrinks = Vec::new();
    let mut before = line.footprint().1;
    while line.pop().is_some() {
        let (_, capacity) = line.footprint();
        if capacity != before {
            shrinks.push((line.len(), capacity));
        }
        before = capacity;
    }
    assert_eq!(shrinks, [(511, 1024), (127, 256)]);
}
