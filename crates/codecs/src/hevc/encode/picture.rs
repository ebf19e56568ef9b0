//! Recodes a picture's CTBs in their order, and filters the result.

use super::cells::{self, Step, Worths};
use super::ctb::{CtbCoder, Original, Workspace};
use super::draft::Draft;
use super::inter_residual::ResidualRoom;
use super::intra::IntraRoom;
use super::lazy_frame::LazyFrame;
use super::motion_search::MotionSearch;
use super::quantise::BlockCoder;
use super::sao::choose_offsets;
use super::site::PictureJob;
use super::verbatim::Sent;
use crate::engine::References;
use crate::hevc::coded::CodedPicture;
use crate::hevc::decode::{apply_sao, deblock};
use crate::hevc::derive::QpPredictor;
use crate::hevc::dsp::Tile;
use crate::hevc::parse::collocated;
use crate::hevc::picture::{Ctb, Picture, ReferenceMotion, Square};
use crate::hevc::write::PictureWriter;
use crate::picture::Sample;
use std::sync::Arc;

pub struct Recoded {
    pub picture: Picture,
    /// A NAL unit for each segment, from its header on.
    pub segments: Vec<Vec<u8>>,
    /// For each macroblock, of the step at which it was last compared with the source.
    pub grades: Vec<u8>,
}

pub struct PictureCoder<'a, S: 'static> {
    pub job: &'a PictureJob<'a>,
    /// With our own slice headers.
    pub coded: &'a Arc<CodedPicture>,
    /// For each segment.
    pub sent: &'a [Sent],
    pub frame: LazyFrame<'a, S>,
    pub original: Original<'a, S>,
    /// The viewer's.
    pub motion: &'a References<&'a ReferenceMotion>,
    /// All its samples are wanted.
    pub is_rebuilt: bool,
}

impl<S: Sample> PictureCoder<'_, S> {
    pub fn code(self) -> Recoded {
        let Self { job, coded, sent, frame, original, motion, is_rebuilt } = self;
        let picture = Picture::new(coded.clone());
        let mut coder = CtbCoder {
            job,
            frame,
            original,
            writer: PictureWriter::new(&picture),
            workspace: Box::new(Workspace {
                search: MotionSearch::new(),
                residuals: ResidualRoom { coder: BlockCoder::new(), tiles: [Tile::ZERO; 2] },
                intra: IntraRoom::new(),
                best: Draft::new(),
                other: Draft::new(),
            }),
            slice: &coded.slices[0],
            collocated: None,
            ctb: Ctb::default(),
            worths: Worths::new(&picture),
            qp: QpPredictor::default(),
            group_qp: 0,
            unsettled: 0,
            measured: 0,
            ruined: 0,
            picture,
        };
        let mut grades = vec![0; coded.sps().geometry().macroblocks()];
        for (index, segment) in coded.segments.iter().enumerate() {
            coder.slice = &coded.slices[segment.slice];
            coder.collocated = collocated(coded, segment.slice, motion);
            let inherited = coder.slice.lists.each_ref().map(|list| {
                let mut held = list.iter().filter_map(|&slot| motion.get(coded.references[usize::from(slot)].id?));
                held.next().map_or(&[][..], |reference| &reference.grades)
            });
            let mut is_verbatim = true;
            for number in coded.span(index) {
                coder.ctb = coder.picture.open_ctb(number, segment.slice);
                if coder.writer.open_ctb(&coder.picture, number, &coder.ctb) {
                    coder.qp = QpPredictor::new(&coder.slice.header);
                }
                is_verbatim = is_verbatim && !sent[index].is_passed_by(coder.writer.bytes());
                if is_verbatim {
                    coder.copy_ctb();
                } else {
                    code_ctb(&mut coder, inherited, &mut grades);
                }
                if is_rebuilt {
                    coder.rebuild(u64::MAX);
                }
                coder.picture.close_ctb(coder.ctb);
                coder.writer.write_ctb(&coder.picture, number);
            }
        }

        let CtbCoder { mut picture, mut frame, original, writer, .. } = coder;
        let mut segments = writer.segments;
        if is_rebuilt {
            deblock(&picture, &mut frame.planes);
            let is_whole = sent.iter().all(|sent| matches!(sent, Sent::Nothing));
            if is_whole && choose_offsets(job, &mut picture, frame.planes.shared(), original.planes()) {
                segments = PictureWriter::write(&picture);
            }
            apply_sao(&picture, &mut frame.planes);
            frame.planes.extend_edges(coded.sps().size);
        }
        Recoded { picture, segments, grades }
    }
}

/// `inherited` has the grades of the first reference in each list, where that is ours.
fn code_ctb<S: Sample>(coder: &mut CtbCoder<S>, inherited: [&[u8]; 2], grades: &mut [u8]) {
    let job = coder.job;
    let sps = job.source.sps();
    let columns = sps.geometry().columns;
    let area = coder.ctb.square.within(sps.size);
    let rows = (area.y..area.y + area.height).step_by(16);
    let macroblocks = rows.flat_map(|y| {
        (area.x..area.x + area.width).step_by(16).map(move |x| Square { x: x as u16, y: y as u16, log2_size: 4 })
    });
    let address = |square: Square| usize::from(square.y / 16) * columns + usize::from(square.x / 16);
    coder.unsettled = 0;
    for square in macroblocks.clone() {
        let at = address(square);
        grades[at] = inherited.into_iter().filter_map(|grades| grades.get(at)).copied().max().unwrap_or(0);
        coder.set_macroblock(square, Step(job.steps[at]), grades[at]);
    }
    coder.code_ctb();
    for square in macroblocks {
        if job.repeats {
            grades[address(square)] = u8::MAX;
        } else if coder.measured & cells::mask(square) != 0 {
            grades[address(square)] = Step(job.steps[address(square)]).grade();
        }
    }
}
