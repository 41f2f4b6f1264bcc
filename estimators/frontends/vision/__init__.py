"""Front ends: from images, rendered or real, to the readings that estimators take."""
