//! What the kernel's speed is measured against.
//!
//! `yardsticks baseline` solves a model by the plain recursion: scalar, one thread, whole tables.
//! It reads the discipline (0 completion, 1 start), the numbers of servers and classes, the service
//! rates, and each class's rate and bit set. It prints its seconds, ln P(empty) and the mean delays.
//!
//! `yardsticks pass K THREADS` prints the seconds of one in-place pass over 2^K warm doubles.

use std::error::Error;
use std::time::Instant;

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const USAGE: &str = "usage: yardsticks baseline < MODEL, or yardsticks pass K THREADS";

fn main() -> Result<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    match &arguments.iter().map(String::as_str).collect::<Vec<_>>()[..] {
        ["baseline"] => baseline(&std::io::read_to_string(std::io::stdin())?),
        ["pass", bits, threads] => pass(bits.parse()?, threads.parse()?),
        _ => Err(USAGE.into()),
    }
}

fn baseline(input: &str) -> Result<()> {
    let mut words = input.split_whitespace();
    let mut word = || words.next().ok_or("the model ends early");
    let starts = word()? != "0";
    let (servers, classes): (usize, usize) = (word()?.parse()?, word()?.parse()?);
    let rates = (0..servers).map(|_| Ok(word()?.parse()?)).collect::<Result<Vec<f64>>>()?;
    let classes = (0..classes).map(|_| Ok((word()?.parse()?, word()?.parse()?)));
    let classes = classes.collect::<Result<Vec<(f64, usize)>>>()?;
    if servers > 40 || classes.iter().any(|class| class.1 >> servers != 0) {
        return Err("there are too many servers, or a class has an unknown one".into());
    }

    // The counterpart of compiling for this very processor.
    let line = pulp::Arch::new().dispatch(
        #[inline(always)]
        || recursion(starts, &rates, &classes),
    );
    println!("{}", line.iter().map(|number| format!("{number:?}")).collect::<Vec<_>>().join(" "));
    Ok(())
}

/// The sum of the entries that differ from `set` in one of `bits`.
#[inline(always)]
fn around(table: &[f64], set: usize, mut bits: usize) -> f64 {
    let mut sum = 0.0;
    while bits != 0 {
        // SAFETY: callers pass a set and bits below the table's length, which is a power of two.
        sum += unsafe { table.get_unchecked(set ^ (bits & bits.wrapping_neg())) };
        bits &= bits - 1;
    }
    sum
}

/// Visits each pair of entries whose sets differ in one server, server by server.
#[inline(always)]
fn each_edge(table: &mut [f64], visit: impl Fn(&mut f64, &mut f64)) {
    for server in 0..table.len().ilog2() {
        for run in table.chunks_exact_mut(2 << server) {
            let (without, with) = run.split_at_mut(1 << server);
            without.iter_mut().zip(with).for_each(|(without, with)| visit(without, with));
        }
    }
}

#[inline(always)]
fn recursion(starts: bool, rates: &[f64], classes: &[(f64, usize)]) -> Vec<f64> {
    let clock = Instant::now();
    let all = (1 << rates.len()) - 1;
    let [mut slack, mut forward, mut backward] = [(); 3].map(|()| vec![0.0; all + 1]);
    classes.iter().for_each(|&(rate, set)| slack[set] -= rate);
    each_edge(&mut slack, |without, with| *with += *without);

    backward[all] = 1.0;
    if starts {
        let arrivals: f64 = classes.iter().map(|class| class.0).sum();
        for set in (0..all).rev() {
            backward[set] = around(&backward, set, all ^ set) / (arrivals + slack[set]);
        }
    }
    let empty = if starts { backward[0] } else { rates.iter().product::<f64>().recip() };

    let mut constant = backward[0];
    let mut service_from = [0.0; 64];
    forward[0] = 1.0;
    for set in 1..=all {
        // The servers above the lowest are those of an earlier set, whose service is remembered.
        let (lowest, rest) = (set.trailing_zeros() as usize, set & (set - 1));
        service_from[lowest] = rates[lowest] + service_from[rest.trailing_zeros().min(63) as usize];
        slack[set] += service_from[lowest];
        forward[set] = around(&forward, set, set) / slack[set];
        constant += forward[set] * backward[set];
    }
    for set in (1..=all).rev() {
        backward[set] = (backward[set] + around(&backward, set, all ^ set)) / slack[set];
        forward[set] *= backward[set];
    }
    each_edge(&mut forward, |without, with| *without += *with);

    let head = [clock.elapsed().as_secs_f64(), (empty / constant).ln()];
    head.into_iter().chain(classes.iter().map(|class| forward[class.1] / constant)).collect()
}

fn pass(bits: u32, threads: usize) -> Result<()> {
    let mut memory = memmap2::MmapMut::map_anon(8usize.checked_shl(bits).ok_or(USAGE)?)?;
    #[cfg(target_os = "linux")]
    let _ = memory.advise(memmap2::Advice::HugePage);
    let table: &mut [f64] = bytemuck::cast_slice_mut(&mut memory);
    let share = table.len().div_ceil(threads.max(1));
    let mut timed = || {
        let clock = Instant::now();
        std::thread::scope(|scope| {
            for part in table.chunks_mut(share) {
                scope.spawn(|| {
                    pulp::Arch::new().dispatch(
                        #[inline(always)]
                        || part.iter_mut().for_each(|value| *value += 1.0),
                    )
                });
            }
        });
        clock.elapsed().as_secs_f64()
    };
    // The first pass touches the pages, and so is never the fastest.
    println!("{:?}", (0..4).map(|_| timed()).fold(f64::INFINITY, f64::min));
    Ok(())
}
