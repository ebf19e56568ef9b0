//! A frame's two planes, as samples of one depth and addressed in luma samples.

use crate::engine::Size;
use crate::hevc::dsp::{Area, AreaMut, Extent};
use crate::hevc::picture::Rectangle;
use crate::picture::{Frame, Sample};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Plane {
    Luma,
    /// Cb and Cr in turn. It has as many samples across as luma, and half as many down.
    Chroma,
}

impl Plane {
    pub const BOTH: [Self; 2] = [Self::Luma, Self::Chroma];

    /// Its rows for so many of luma.
    #[inline(always)]
    pub fn rows(self, luma_rows: i32) -> usize {
        (luma_rows >> self as u8) as usize
    }

    #[inline(always)]
    pub fn extent(self, area: Rectangle) -> Extent {
        Extent { width: area.width as usize, height: self.rows(area.height) }
    }
}

#[derive(Clone, Copy)]
pub struct Planes<'a, S> {
    pub samples: &'a [S],
    pub stride: usize,
    pub chroma_start: usize,
}

pub struct PlanesMut<'a, S> {
    pub samples: &'a mut [S],
    pub stride: usize,
    pub chroma_start: usize,
}

impl<'a, S: Sample> Planes<'a, S> {
    pub fn of(frame: &'a Frame) -> Self {
        Self { samples: frame.samples_as(), stride: frame.stride(), chroma_start: frame.chroma_start() }
    }

    #[inline(always)]
    pub fn start(&self, plane: Plane) -> usize {
        plane as usize * self.chroma_start
    }

    #[inline(always)]
    pub fn index(&self, plane: Plane, x: i32, y: i32) -> usize {
        self.start(plane) + plane.rows(y) * self.stride + x as usize
    }

    #[inline(always)]
    pub fn at(&self, plane: Plane, x: i32, y: i32) -> Area<'a, S> {
        Area { samples: &self.samples[self.index(plane, x, y)..], stride: self.stride }
    }
}

impl<'a, S: Sample> PlanesMut<'a, S> {
    pub fn of(frame: &'a mut Frame) -> Self {
        let stride = frame.stride();
        let chroma_start = frame.chroma_start();
        Self { samples: frame.samples_as_mut(), stride, chroma_start }
    }

    #[inline(always)]
    pub fn shared(&self) -> Planes<'_, S> {
        Planes { samples: self.samples, stride: self.stride, chroma_start: self.chroma_start }
    }

    #[inline(always)]
    pub fn at(&mut self, plane: Plane, x: i32, y: i32) -> AreaMut<'_, S> {
        let index = self.shared().index(plane, x, y);
        AreaMut { samples: &mut self.samples[index..], stride: self.stride }
    }

    /// A frame has whole macroblocks, and a picture may end halfway through them. This repeats its last samples to fill them.
    pub fn extend_edges(&mut self, size: Size) {
        let width = size.width.next_multiple_of(16);
        for plane in Plane::BOTH {
            let rows = plane.rows(size.height as i32);
            let spacing = 1 + plane as usize;
            let mut area = self.at(plane, 0, 0);
            for y in (0..rows).filter(|_| width > size.width) {
                let row = area.row(y, width);
                (size.width..width).for_each(|x| row[x] = row[x - spacing]);
            }
            for y in rows..plane.rows(size.height.next_multiple_of(16) as i32) {
                area.samples.copy_within((y - 1) * area.stride..y * area.stride, y * area.stride);
            }
        }
    }
}
