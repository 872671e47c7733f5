//! The densest set of pools: the one whose own classes bring the most work for its service.

use tokenpf_base::{Control, Problem, Result};

use crate::weights::careful_sum;

/// A set counts as denser only by more than rounding in the flows.
const MARGIN: f64 = 1e-13;

/// Dinkelbach's iteration: the classes that cannot all be served at the load so far reach a set
/// of higher load.
pub fn densest(problem: &Problem, rates: &[f64], control: &Control) -> Result<(f64, Vec<usize>)> {
    let service: Vec<f64> = rates.iter().zip(&problem.sizes).map(|(r, &m)| r * m as f64).collect();
    let mut inside = vec![false; problem.pools()];
    for class in (0..problem.classes()).filter(|&class| problem.arrival_rates[class] > 0.0) {
        problem.draws_of(class).iter().for_each(|draw| inside[draw.pool] = true);
    }
    let mut best = (0.0, Vec::new());
    loop {
        let pools: Vec<usize> = (0..problem.pools()).filter(|&pool| inside[pool]).collect();
        let covered = |&class: &usize| problem.draws_of(class).iter().all(|draw| inside[draw.pool]);
        let classes: Vec<usize> = (0..problem.classes()).filter(covered).collect();
        let work = careful_sum(classes.iter().map(|&class| problem.arrival_rates[class]));
        let load = work / careful_sum(pools.iter().map(|&pool| service[pool]));
        if pools.is_empty() || (load <= best.0 && !best.1.is_empty()) {
            return Ok(best);
        }
        best = (load, pools);
        // The floor keeps a load that underflows from stalling the flows.
        let scale = load.max(f64::MIN_POSITIVE) * (1.0 + MARGIN);
        let room = service.iter().map(|service| service * scale).collect();
        inside = Network::new(problem, &classes, room).overloaded(control)?;
    }
}

/// Classes send their rates to pools, by Dinic's method. Pools are numbered after classes.
struct Network<'a> {
    problem: &'a Problem,
    supply: Vec<f64>,
    room: Vec<f64>,
    /// By draw.
    flow: Vec<f64>,
    /// By pool, its draws and their classes.
    users: Vec<Vec<(usize, usize)>>,
    level: Vec<usize>,
    cursor: Vec<usize>,
}

const UNREACHED: usize = usize::MAX;

impl<'a> Network<'a> {
    fn new(problem: &'a Problem, classes: &[usize], room: Vec<f64>) -> Self {
        let mut supply = vec![0.0; problem.classes()];
        let mut users = vec![Vec::new(); problem.pools()];
        for &class in classes {
            supply[class] = problem.arrival_rates[class];
            for draw in problem.draw_range(class) {
                users[problem.draws[draw].pool].push((draw, class));
            }
        }
        let flow = vec![0.0; problem.draws.len()];
        Self { problem, supply, room, flow, users, level: Vec::new(), cursor: Vec::new() }
    }

    /// By pool, whether the work left over from a maximum flow reaches it.
    fn overloaded(mut self, control: &Control) -> Result<Vec<bool>> {
        self.fill_from_leaves();
        while self.find_levels() {
            self.cursor = vec![0; self.level.len()];
            for class in 0..self.problem.classes() {
                control.check()?;
                while self.supply[class] > 0.0 && self.augment(class) {}
            }
        }
        Ok(self.level[self.problem.classes()..].iter().map(|&level| level != UNREACHED).collect())
    }

    /// A node with one edge left loses nothing by sending all that it can along it. On a forest that
    /// is the whole flow, in linear time.
    fn fill_from_leaves(&mut self) {
        let classes = self.problem.classes();
        let mut degrees = vec![0; classes];
        self.users.iter().flatten().for_each(|&(_, class)| degrees[class] += 1);
        degrees.extend(self.users.iter().map(Vec::len));
        let mut leaves: Vec<usize> =
            (0..degrees.len()).filter(|&node| degrees[node] == 1).collect();
        while let Some(leaf) = leaves.pop() {
            let mut edges = (0..).map_while(|index| self.edge(leaf, index));
            let Some((draw, next, _)) = edges.find(|edge| degrees[edge.1] > 0) else { continue };
            let (class, pool) = (leaf.min(next), leaf.max(next) - classes);
            self.flow[draw] = self.supply[class].min(self.room[pool]);
            self.supply[class] -= self.flow[draw];
            self.room[pool] -= self.flow[draw];
            degrees[leaf] = 0;
            degrees[next] -= 1;
            if degrees[next] == 1 {
                leaves.push(next);
            }
        }
    }

    /// The draw and the far end of a node's edge, and whether it can carry more.
    fn edge(&self, node: usize, index: usize) -> Option<(usize, usize, bool)> {
        let classes = self.problem.classes();
        if node < classes {
            let draw = self.problem.draw_range(node).nth(index)?;
            return Some((draw, classes + self.problem.draws[draw].pool, true));
        }
        let &(draw, class) = self.users[node - classes].get(index)?;
        Some((draw, class, self.flow[draw] > 0.0))
    }

    fn has_room(&self, node: usize) -> bool {
        node.checked_sub(self.problem.classes()).is_some_and(|pool| self.room[pool] > 0.0)
    }

    /// Whether any pool with room is reached.
    fn find_levels(&mut self) -> bool {
        self.level = vec![UNREACHED; self.problem.classes() + self.problem.pools()];
        let mut queue: Vec<usize> =
            (0..self.problem.classes()).filter(|&class| self.supply[class] > 0.0).collect();
        queue.iter().for_each(|&class| self.level[class] = 0);
        let mut done = 0;
        while let Some(&node) = queue.get(done) {
            done += 1;
            let mut index = 0;
            while let Some((_, next, open)) = self.edge(node, index) {
                index += 1;
                if open && self.level[next] == UNREACHED {
                    self.level[next] = self.level[node] + 1;
                    queue.push(next);
                }
            }
        }
        queue.iter().any(|&node| self.has_room(node))
    }

    /// Sends flow along one path of rising levels, if there is one.
    fn augment(&mut self, class: usize) -> bool {
        let (mut node, mut path) = (class, Vec::new());
        while !self.has_room(node) {
            match self.edge(node, self.cursor[node]) {
                Some((draw, next, true)) if self.level[next] == self.level[node] + 1 => {
                    path.push((node, draw));
                    node = next;
                }
                Some(_) => self.cursor[node] += 1,
                None => {
                    let Some((previous, _)) = path.pop() else { return false };
                    node = previous;
                    self.cursor[node] += 1;
                }
            }
        }
        let pool = node - self.problem.classes();
        let returned = path.iter().skip(1).step_by(2).map(|&(_, draw)| self.flow[draw]);
        let amount = returned.fold(self.supply[class].min(self.room[pool]), f64::min);
        self.supply[class] -= amount;
        self.room[pool] -= amount;
        for (step, &(_, draw)) in path.iter().enumerate() {
            self.flow[draw] += if step % 2 == 0 { amount } else { -amount };
        }
        true
    }
}
