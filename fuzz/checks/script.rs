//! A fuzzer's input, read as a series of choices. Past its end every choice is zero.

pub struct Script<'a>(pub &'a [u8]);

impl<'a> Script<'a> {
    pub fn is_over(&self) -> bool {
        self.0.is_empty()
    }

    pub fn byte(&mut self) -> u8 {
        self.0.split_off_first().copied().unwrap_or(0)
    }

    pub fn flag(&mut self) -> bool {
        self.byte() & 1 == 1
    }

    /// A number under `limit`, from one byte or, for a large limit, two.
    pub fn below(&mut self, limit: usize) -> usize {
        let high = if limit > 256 { self.byte() } else { 0 };
        usize::from(u16::from_be_bytes([high, self.byte()])) % limit
    }

    pub fn pick<T: Copy>(&mut self, choices: &[T]) -> T {
        choices[self.below(choices.len())]
    }

    /// Fewer than `limit` bytes.
    pub fn bytes(&mut self, limit: usize) -> &'a [u8] {
        let len = self.below(limit).min(self.0.len());
        self.0.split_off(..len).unwrap_or_default()
    }
}
