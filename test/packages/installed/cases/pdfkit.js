import Document from 'pdfkit';

export const answer = () => new Document().font('Courier').fontSize(10).widthOfString('seven c');
