from .mesa_model.agents import Person as Person
from .mesa_model.model import FrSIRModel as FrSIRModel
