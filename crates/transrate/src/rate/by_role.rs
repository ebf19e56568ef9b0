//! A value for each role that a frame can have.

use codecs::Role;

#[derive(Clone, Copy, Debug, Default)]
pub struct ByRole<T> {
    pub intra: T,
    pub reference: T,
    pub non_reference: T,
}

impl<T: Copy> ByRole<T> {
    pub fn get(mut self, role: Role) -> T {
        *self.get_mut(role)
    }

    pub fn get_mut(&mut self, role: Role) -> &mut T {
        match role {
            Role::Intra => &mut self.intra,
            Role::Reference => &mut self.reference,
            Role::NonReference => &mut self.non_reference,
        }
    }
}
