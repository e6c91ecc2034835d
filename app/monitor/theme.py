"""The monitor's colours."""

BACKGROUND, CARD, LINE, TEXT, DIM = "#0e1319", "#171e27", "#2c3744", "#e7edf3", "#93a1b1"
ECG, BREATH, BEAT, WARNING, FAULT = "#5fdd8f", "#58c4ff", "#ffffff", "#ffc14d", "#ff7b72"
SERIES = (BREATH, "#d2a8ff", "#ffb86b", "#7ee2d1", "#ff9bce", "#c9d86b")
KINDS = {"Signal": BREATH, "Events": "#ffb86b", "Spectra": "#d2a8ff", "Rates": ECG}

STYLE = f"""
QWidget {{ background: {BACKGROUND}; color: {TEXT}; font-size: 13px; }}
QToolBar {{ border: 0; padding: 6px 8px 0; spacing: 6px; }}
QStatusBar QLabel, QLabel[role="dim"] {{ color: {DIM}; }}
QStatusBar::item {{ border: 0; }}
QFrame[role="card"] {{ background: {CARD}; border-radius: 8px; }}
QFrame[role="card"] QLabel, QGraphicsView {{ background: transparent; border: 0; }}
QLabel[role="title"] {{ color: {DIM}; font-weight: bold; }}
QLabel#rate {{ color: {BREATH}; font-size: 84px; font-weight: bold; }}
QLabel#heart {{ color: {ECG}; font-size: 40px; font-weight: bold; }}
QLabel#status {{ font-size: 16px; }}
QPushButton {{ background: {CARD}; border: 1px solid {LINE}; border-radius: 5px; padding: 5px 12px; }}
QComboBox {{ background: {LINE}; padding: 4px 6px; }}
QSplitter::handle, QAbstractScrollArea::corner {{ background: transparent; border: 0; }}
QPushButton:hover {{ border-color: {DIM}; }}
QPushButton:disabled {{ color: {LINE}; }}
QPushButton:checked {{ background: {WARNING}; color: {BACKGROUND}; }}
QPushButton#record:checked {{ background: {FAULT}; }}
QProgressBar {{ background: {LINE}; border: 0; border-radius: 4px; max-height: 8px; }}
QProgressBar::chunk {{ background: {BREATH}; border-radius: 4px; }}
QScrollArea {{ border: 0; }}
QScrollBar {{ background: {CARD}; }}
QScrollBar:horizontal {{ height: 8px; }}
QScrollBar:vertical {{ width: 8px; }}
QScrollBar::handle {{ background: {LINE}; border-radius: 4px; }}
QScrollBar::add-line, QScrollBar::sub-line {{ width: 0; height: 0; }}
QScrollBar::add-page, QScrollBar::sub-page {{ background: {CARD}; }}
"""
