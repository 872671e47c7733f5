//! The density of a skill's delay, or of its delay and the service that follows.

use tokenpf_base::curve::{CALCULUS, Curve, Panel, power_of_two_below, weighed};
use tokenpf_base::{Control, NODES, Result};

use super::profile::{Detail, Profile};
use super::step::{greatest, least, require_progress, step};
use super::times::Delay;

/// The relative roughness of a panel. The error of its values is several times less.
const TOLERANCE: f64 = 1e-7;

impl Delay<'_> {
    /// The density of the delay, with this `mass` in all. Given the `immediate` claims by draw, and
    /// on the same scale, it is that of the sojourn time.
    pub fn density(
        &self,
        mass: f64,
        immediate: Option<&[f64]>,
        depth: f64,
        control: &Control,
    ) -> Result<Curve<f64>> {
        let detail = Detail { depth, steepness: 2.5, power: 0.0, pointwise: true };
        let profile = Profile::busy(self.rate, &self.whole.busy, detail)?;
        let scale = mass / profile.integral_with(&self.whole.busy);
        let ending = |hazard: &Curve<f64>, share: f64| {
            let scaled = |panel: Panel<f64>| Panel {
                values: panel.values.map(|x| x * scale * share),
                ..panel
            };
            Curve { panels: profile.times(hazard).map(scaled).collect(), limit: 0.0 }
        };
        let Some(immediate) = immediate else { return Ok(ending(&self.whole.busy, 1.0)) };
        let members = self
            .hazards
            .iter()
            .flat_map(|team| self.tree.members(team.team).iter().map(move |member| (member, team)));
        let mut members: Vec<_> = members.collect();
        members.sort_unstable_by_key(|(member, _)| member.pool);
        let mut members: Vec<_> = members.into_iter().zip(immediate).collect();
        members.sort_by(|a, b| a.0.0.rate.total_cmp(&b.0.0.rate));
        let mut sum = Curve::ZERO;
        for alike in members.chunk_by(|a, b| a.0.0.rate == b.0.0.rate) {
            let (mut waits, mut atom) = (Curve::ZERO, 0.0);
            for ((member, team), claim) in alike {
                control.check()?;
                let share = member.size * member.rate / self.tree.teams.service[team.team];
                (waits, atom) = (waits.plus(&ending(&team.rate.busy, share)), atom + *claim);
            }
            sum = sum.plus(&served(&waits, atom, alike[0].0.0.rate, depth)?);
        }
        Ok(sum)
    }
}

/// The density g of a wait and then an exponential service: g′ = `rate` × (f − g), where f is the
/// wait's density beside its `atom` at 0.
fn served(wait: &Curve<f64>, atom: f64, rate: f64, depth: f64) -> Result<Curve<f64>> {
    let highest = wait.panels.iter().map(|panel| greatest(panel.values)).fold(0.0, f64::max);
    let floor = (highest * (2.0 - depth).exp()).max(1e-305);
    let (mut given, mut waiting, mut panels) = (wait.panels.iter(), Vec::new(), Vec::new());
    let (mut value, mut position) = (rate * atom, 0.0);
    let last = ((atom + wait.integral()) * rate * (-depth).exp()).max(1e-305);
    while position < wait.end() || value > last {
        let panel =
            waiting.pop().or_else(|| given.next().copied()).unwrap_or_else(|| {
                match position > 0.0 {
                    true => Panel::flat_from(position, 0.0),
                    false => Panel {
                        start: 0.0,
                        width: power_of_two_below(2.0 / rate),
                        values: [0.0; NODES],
                    },
                }
            });
        let span = rate * panel.width;
        let found = step(value, &panel.values.map(|density| density * span), &[-span; NODES]);
        let is_smooth = |values: &[f64; NODES]| {
            // A wide first panel could step over the fall from the atom's density to the wait's.
            let missed =
                if position == 0.0 { weighed(&CALCULUS.ends[0], values) - value } else { 0.0 };
            let allowed = TOLERANCE * least(*values).max(1e-6 * greatest(*values));
            let negligible = if position < wait.end() { floor } else { floor.min(last) };
            CALCULUS.roughness(values).max(missed.abs()) <= allowed + negligible
        };
        match found.filter(|found| is_smooth(&found.values)) {
            Some(found) => {
                panels.push(Panel { values: found.values.map(|x| x.max(0.0)), ..panel });
                (position, value) = (panel.end(), found.end.max(0.0));
            }
            None => {
                require_progress(panel.start, panel.width, panels.len())?;
                waiting.extend(panel.halves().into_iter().rev());
            }
        }
    }
    Ok(Curve { panels, limit: 0.0 })
}
