"""The one reader and writer of users' tables."""

from vkpipeline.files.columns import Column as Column
from vkpipeline.files.reader import read_header as read_header
from vkpipeline.files.reader import read_table as read_table
from vkpipeline.files.writer import csv_text as csv_text
from vkpipeline.files.writer import write_csv as write_csv
