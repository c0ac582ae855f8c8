//! Values that keep their index until they are taken out.

pub(crate) struct Slab<T> {
    values: Vec<Option<T>>,
    unused: Vec<u32>,
}

impl<T> Default for Slab<T> {
    fn default() -> Self {
        Self { values: Vec::new(), unused: Vec::new() }
    }
}

impl<T> Slab<T> {
    pub fn reserve(&mut self, total: usize) {
        crate::reserve_total(&mut self.values, total);
        crate::reserve_total(&mut self.unused, total);
    }

    /// One more than the highest index given out.
    pub fn places(&self) -> usize {
        self.values.len()
    }

    pub fn insert(&mut self, value: T) -> u32 {
        let index = self.unused.pop().unwrap_or_else(|| {
            self.values.push(None);
            self.values.len() as u32 - 1
        });
        self.values[index as usize] = Some(value);
        index
    }

    pub fn take(&mut self, index: u32) -> Option<T> {
        self.values.get_mut(index as usize)?.take().inspect(|_| self.unused.push(index))
    }

    #[inline]
    pub fn get_mut(&mut self, index: u32) -> Option<&mut T> {
        self.values.get_mut(index as usize)?.as_mut()
    }
}
