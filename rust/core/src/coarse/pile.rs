//! Adding up many sorted lists, without moving the whole sum for each.

/// A list this short is added to at once, whatever the length of the newcomer.
const SHORT: usize = 4096;

/// Partial sums, each over twice as long as the next.
pub struct Pile<T> {
    lists: Vec<Vec<T>>,
    added: fn(Vec<T>, Vec<T>) -> Vec<T>,
}

impl<T> Pile<T> {
    /// An empty pile, whose lists are `added` in this way.
    pub fn new(added: fn(Vec<T>, Vec<T>) -> Vec<T>) -> Self {
        Self { lists: Vec::new(), added }
    }

    /// Whether nothing was added.
    pub fn is_empty(&self) -> bool {
        self.lists.iter().all(Vec::is_empty)
    }

    /// Adds a list.
    pub fn add(&mut self, mut list: Vec<T>) {
        while let Some(last) = self.lists.pop_if(|last| last.len() <= SHORT + 2 * list.len()) {
            list = (self.added)(last, list);
        }
        self.lists.push(list);
    }

    /// Empties it, and returns the sum.
    pub fn take(&mut self) -> Vec<T> {
        self.lists.drain(..).rev().reduce(|sum, list| (self.added)(list, sum)).unwrap_or_default()
    }
}
