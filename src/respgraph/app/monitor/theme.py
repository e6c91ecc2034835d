"""The monitor's colours."""

BACKGROUND, CARD, LINE, TEXT, DIM = "#0e1319", "#171e27", "#2c3744", "#e7edf3", "#93a1b1"
ECG, BREATH, BEAT, WARNING, FAULT = "#5fdd8f", "#58c4ff", "#ffffff", "#ffc14d", "#ff7b72"
GAP, SPAN, SHOWN = "#262c35", "#4a3a1c", "#203447"
SERIES = (BREATH, "#d2a8ff", "#ffb86b", "#7ee2d1", "#ff9bce", "#c9d86b")
KINDS = {"Signal": BREATH, "Events": "#ffb86b", "Spectra": "#d2a8ff", "Rates": ECG}

STYLE = f"""
QWidget {{ font-size: 13px; }}
QStatusBar::item {{ border: 0; }}
QFrame[role="card"] {{ background: {CARD}; border-radius: 8px; }}
QScrollArea, QGraphicsView, QWidget#scrolled {{ background: transparent; border: 0; }}
QLabel[role="title"] {{ color: {DIM}; font-weight: bold; }}
QLabel[role="dim"] {{ color: {DIM}; font-size: 12px; }}
QLabel#rate {{ font-size: 68px; font-weight: bold; }}
QLabel#heart {{ color: {ECG}; font-size: 28px; font-weight: bold; }}
QLabel#status {{ font-size: 15px; }}
QPushButton {{ background: {LINE}; border: 1px solid {LINE}; border-radius: 5px; padding: 4px 10px; }}
QFrame[role="card"] QPushButton {{ padding: 1px 8px; }}
QPushButton:hover, QPushButton:focus {{ border-color: {DIM}; }}
QPushButton:disabled {{ background: {CARD}; color: #5a6775; }}
QPushButton:checked {{ background: {WARNING}; color: {BACKGROUND}; }}
QPushButton#record:checked {{ background: {FAULT}; }}
QCheckBox::indicator {{ width: 12px; height: 12px; border: 1px solid {DIM}; border-radius: 3px; }}
QCheckBox::indicator:checked {{ background: {BREATH}; }}
QSlider::groove {{ height: 4px; background: {LINE}; }}
QSlider::handle {{ width: 12px; margin: -5px 0; border-radius: 6px; background: {BREATH}; }}
QSlider::handle:disabled {{ background: {DIM}; }}
QSplitter::handle, QAbstractScrollArea::corner {{ background: transparent; border: 0; }}
QProgressBar {{ background: {LINE}; border: 0; border-radius: 3px; max-height: 6px; }}
QProgressBar::chunk {{ background: {BREATH}; border-radius: 3px; }}
QScrollBar {{ background: transparent; }}
QScrollBar:horizontal {{ height: 8px; }}
QScrollBar:vertical {{ width: 8px; }}
QScrollBar::handle {{ background: #4a5868; border-radius: 4px; }}
QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: transparent; }}
"""
