//! Servers with the same classes form a *team*, whatever their speeds, and classes with the same
//! servers form a *skill*.

use rustc_hash::FxHashMap;
use tokenpf_base::{Problem, Twofold};

pub struct Teams {
    /// By pool.
    pub team_of: Vec<usize>,
    /// By class.
    pub skill_of: Vec<usize>,
    /// By skill, in rising order.
    pub teams_of: Vec<Vec<usize>>,
    /// By team, in rising order.
    pub skills_of: Vec<Vec<usize>>,
    /// By team, the rate of all its servers.
    pub service: Vec<f64>,
    /// By skill, the arrival rate of all its classes.
    pub arrivals: Vec<f64>,
}

impl Teams {
    /// If the rates add up and every class takes its pools whole. It takes linear time.
    pub fn new(problem: &Problem) -> Option<Self> {
        let rates = problem.rates().filter(|_| problem.takes_pools_whole())?;
        let (mut known, mut firsts) = (FxHashMap::default(), Vec::new());
        let skill = |class| {
            *known.entry(problem.draws_of(class)).or_insert_with(|| {
                firsts.push(class);
                firsts.len() - 1
            })
        };
        let skill_of: Vec<usize> = (0..problem.classes()).map(skill).collect();
        let (team_of, teams) = partition(problem, &firsts);

        let (mut teams_of, mut skills_of) = (Vec::new(), vec![Vec::new(); teams]);
        for (skill, &class) in firsts.iter().enumerate() {
            let mut own = Vec::new();
            for team in problem.draws_of(class).iter().map(|draw| team_of[draw.pool]) {
                if skills_of[team].last() != Some(&skill) {
                    skills_of[team].push(skill);
                    own.push(team);
                }
            }
            teams_of.push(own);
        }
        let by_pool = rates.iter().zip(&problem.sizes).map(|(&r, &m)| Twofold::from(r) * m as f64);
        let service = totals(teams, &team_of, by_pool);
        let arrivals =
            totals(firsts.len(), &skill_of, problem.arrival_rates.iter().map(|&r| r.into()));
        Some(Self { team_of, skill_of, teams_of, skills_of, service, arrivals })
    }

    pub fn teams(&self) -> usize {
        self.skills_of.len()
    }

    pub fn skills(&self) -> usize {
        self.teams_of.len()
    }
}

/// By pool, its team, and their number. Teams are numbered in the order of their first pools.
fn partition(problem: &Problem, classes: &[usize]) -> (Vec<usize>, usize) {
    // Each class splits every group that it meets. By group: the last to do so, and the new group.
    let (mut groups, mut splits) = (vec![0; problem.pools()], vec![(usize::MAX, 0)]);
    for &class in classes {
        for draw in problem.draws_of(class) {
            let group = groups[draw.pool];
            if splits[group].0 != class {
                splits[group] = (class, splits.len());
                splits.push((usize::MAX, 0));
            }
            groups[draw.pool] = splits[group].1;
        }
    }
    let (mut numbers, mut count) = (vec![None; splits.len()], 0);
    for group in &mut groups {
        *group = *numbers[*group].get_or_insert_with(|| {
            count += 1;
            count - 1
        });
    }
    (groups, count)
}

fn totals(count: usize, owners: &[usize], terms: impl Iterator<Item = Twofold>) -> Vec<f64> {
    let mut sums = vec![Twofold::default(); count];
    owners.iter().zip(terms).for_each(|(&owner, term)| sums[owner] = sums[owner] + term);
    sums.into_iter().map(Twofold::value).collect()
}
