//! MSCCC's service: equal servers, and nested limits on the jobs in service.

/// At most `most` jobs of these classes are in service.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    pub classes: Vec<usize>,
    pub most: usize,
}

/// Class c has pool c to itself, with as many tokens as it can have jobs in service.
#[derive(Clone, Debug)]
pub struct Limits {
    /// Each class alone comes first, and all classes with the number of servers last. Any group
    /// comes after those inside it.
    pub groups: Vec<Group>,
    /// The rate of one server.
    pub rate: f64,
}

impl Limits {
    pub fn servers(&self) -> usize {
        self.groups.last().map_or(0, |group| group.most)
    }

    /// The most jobs that may be in service, of these numbers by class. It overwrites them.
    pub fn in_service(&self, jobs: &mut [usize]) -> usize {
        // A group's total is kept with its first class.
        for Group { classes, most } in &self.groups {
            let total: usize = classes.iter().map(|&class| std::mem::take(&mut jobs[class])).sum();
            jobs[classes[0]] = total.min(*most);
        }
        jobs[0]
    }
}
