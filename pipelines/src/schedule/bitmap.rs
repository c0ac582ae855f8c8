//! Which of up to 4,096 slots are occupied, with the next one found in constant time.

pub(super) struct Bitmap {
    /// A bit for each word that is not zero.
    summary: u64,
    words: [u64; 64],
}

impl Bitmap {
    pub const EMPTY: Self = Self { summary: 0, words: [0; 64] };

    #[inline]
    pub fn set(&mut self, slot: usize) {
        let word = slot / 64 % 64;
        self.words[word] |= 1 << (slot % 64);
        self.summary |= 1 << word;
    }

    #[inline]
    pub fn clear(&mut self, slot: usize) {
        let word = slot / 64 % 64;
        self.words[word] &= !(1 << (slot % 64));
        self.summary &= !(u64::from(self.words[word] == 0) << word);
    }

    /// The first occupied slot at or after `slot`, going round the end.
    #[inline]
    pub fn next_from(&self, slot: usize) -> Option<usize> {
        let word = slot / 64 % 64;
        let here = self.words[word] >> (slot % 64);
        if here != 0 {
            return Some(slot + here.trailing_zeros() as usize);
        }
        let later = self.summary & (!1 << word);
        let word = if later != 0 { later } else { self.summary }.trailing_zeros() as usize;
        Some(word * 64 + self.words.get(word)?.trailing_zeros() as usize)
    }
}
