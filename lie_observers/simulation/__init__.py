"""The papers' scenarios, sensor models and a rendered room."""
